import { api, withQuery } from "../core/api.js";
import { debounced, h } from "../core/dom.js";
import { when } from "../ui/controls.js";
import { page, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { PAGE_ROWS, pagedTable } from "./paging.js";

const shown = (value) => (value === null ? "none" : typeof value === "string" ? value : JSON.stringify(value));
const change = ([name, { from, to }]) => h("div", `${name}: ${from === null ? "" : `${shown(from)} → `}${shown(to)}`);

const COLUMNS = {
  When: (entry) => when(entry.at),
  Who: (entry) => entry.actor,
  Did: (entry) =>
    twoLines(entry.action, h("a", { href: withQuery("#/audit", { target: entry.target }) }, entry.target)),
  Changes: (entry) => Object.entries(entry.changes).map(change),
};

export default function auditView({ query }) {
  const label = "Id of a key, user or team";
  const filter = h("input", { type: "search", maxlength: 200, placeholder: label, "aria-label": label });
  filter.value = query.target ?? "";
  const fetchPage = (after) =>
    api.get(withQuery("/admin/audit", { target: filter.value.trim(), after, limit: PAGE_ROWS }));
  const content = loaded(() => pagedTable(COLUMNS, fetchPage, emptyState("clock", "No change matches")));
  filter.addEventListener("input", debounced(content.reload));
  return page("Audit log", filter, h("div.card", content));
}
