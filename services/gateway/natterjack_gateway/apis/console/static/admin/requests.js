// The request log. Its filters are in the fragment, so any count elsewhere can link to its rows.

import { api, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, euros } from "../core/format.js";
import { currentRoute, go } from "../shell/routes.js";
import { badge, button, field, iconButton, select, when } from "../ui/controls.js";
import { openDialog } from "../ui/dialog.js";
import { card, page, table, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { PAGE_ROWS, pagedTable } from "./paging.js";

const OUTCOMES = Object.entries({ "": "All", true: "Failed or refused", false: "Answered" });
const TYPED = { request_id: "Request id", key_id: "Key id", model: "Model", status: "Status" };
const LINKED = { worker: "Worker", user_id: "User", team_id: "Team", end_user: "End user", code: "Error" };

const words = (name) => name.replaceAll("_", " ");
const callerOf = (row) => row.key_id ?? `User ${row.user_id}`;
const fateOf = ({ status, cause }) => (cause && cause !== "status" ? [words(cause), status] : [status]).filter(Boolean);

function outcome(row) {
  const failure = row.tries.findLast(({ cause }) => cause);
  const why = row.refused_by
    ? `the ${words(row.refused_by)}'s limit`
    : failure && `${failure.route}: ${fateOf(failure).join(" ")}`;
  const tone = !row.code ? "good" : row.status >= 400 && row.status < 500 ? "warn" : "bad";
  return [badge(row.code ? `${row.status} ${words(row.code)}` : row.status, tone), why && h("small", why)];
}

function showDetails(row) {
  const facts = {
    "Request id": row.request_id,
    Ended: new Date(row.time).toISOString(),
    Request: `${row.method} ${row.path}`,
    Outcome: outcome(row)[0],
    "Refused by": row.refused_by && `The ${words(row.refused_by)}'s budget or rate limit`,
    Model: row.model,
    Key: row.key_id,
    User: row.user_id,
    Team: row.team_id,
    "End user": row.end_user,
    Tags: row.tags.join(", "),
    Time: `${count(row.ms)} ms${row.first_byte_ms === null ? "" : `, first byte at ${count(row.first_byte_ms)} ms`}`,
    Tokens: `${count(row.input_tokens)} in (${count(row.cached_tokens)} cached), ${count(row.output_tokens)} out`,
    Charge: euros(row.cost_eur),
    Warnings: row.warnings.map(words).join(", "),
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  const tries = {
    "Route tried": ({ route }) => route,
    Result: (tried) => badge(fateOf(tried).join(" "), tried.cause ? "bad" : "good"),
  };
  openDialog(
    "Request",
    h(
      "dl.facts",
      known.map(([name, value]) => [h("dt", name), h("dd", value)]),
    ),
    row.tries.length > 0 && table(tries, row.tries),
  );
}

const COLUMNS = {
  When: (row) => [when(row.time), h("small", `${count(row.ms)} ms`)],
  Request: (row) => twoLines(row.model ?? row.method, row.path),
  Caller: (row) => [callerOf(row), row.end_user && h("small", row.end_user.slice(0, 40))],
  Outcome: outcome,
  Charge: (row) => [euros(row.cost_eur), h("small", `${count(row.input_tokens + row.output_tokens)} tokens`)],
  Actions: (row) => h("div.tools", iconButton("right", "Details", () => showDetails(row))),
};

function filters(filter, place) {
  const onsubmit = (event) => {
    event.preventDefault();
    go(withQuery(`#/${currentRoute().name}`, { ...place, ...Object.fromEntries(new FormData(event.target)) }));
  };
  const shown = Object.entries({ ...TYPED, ...LINKED }).filter(([name]) => name in TYPED || filter[name]);
  return h(
    "form.request-filters",
    { onsubmit, "aria-label": "Filters" },
    field("Outcome", select(OUTCOMES, { name: "failed", value: filter.failed })),
    shown.map(([name, label]) => field(label, h("input", { name, value: filter[name], maxlength: 256 }))),
    h("button.button", "Filter"),
  );
}

/** `place` is the part of the fragment's query that is no filter. */
export function requestsPart(base, filter, place = {}) {
  const fetchPage = (after) => api.get(withQuery(`${base}/requests`, { ...filter, after, limit: PAGE_ROWS }));
  const list = loaded(() => pagedTable(COLUMNS, fetchPage, emptyState("list", "No request matches")));
  const tools = button("Refresh", list.reload, { symbol: "again" });
  return { tools, content: [filters(filter, place), h("div.card", list)] };
}

/** They have no rows, but the System page counts them too. */
async function unauthenticated({ status = "", failed }) {
  const wanted = new RegExp(`^${status.replace(/\D/g, ".")}`);
  const matches = (row) => wanted.test(row.status) && (!failed || String(row.status >= 400) === failed);
  const counts = (await api.get("/admin/requests/unauthenticated")).filter(matches);
  const columns = { Path: (row) => row.path, Status: (row) => row.status, Requests: (row) => count(row.requests) };
  return counts.length > 0 && card("With no valid credentials", h("small", "Last 24 hours"), table(columns, counts));
}

export default function requestsView({ query }) {
  const { tools, content } = requestsPart("/admin", query);
  const namesNoCaller = Object.keys(query).every((name) => name === "status" || name === "failed");
  return page("Requests", tools, content, namesNoCaller && loaded(() => unauthenticated(query)));
}
