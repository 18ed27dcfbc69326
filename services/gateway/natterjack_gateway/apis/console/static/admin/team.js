// One team, for its own admins and the server's.

import { api, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { session } from "../core/session.js";
import { go } from "../shell/routes.js";
import { badge, button, field, iconButton, segmented, select, when } from "../ui/controls.js";
import { confirmDialog, formDialog } from "../ui/dialog.js";
import { page, table, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { keysPart } from "./keys.js";
import { PAGE_ROWS, pagedTable } from "./paging.js";
import { requestsPart } from "./requests.js";
import { teamColumns } from "./teams.js";
import { usagePart } from "./usage.js";

const ROLES = Object.entries({ member: "Member", admin: "Team admin" });
const roleField = (role) => field("Role", select(ROLES, { name: "role", value: role }));
const nameOf = (member) => member.email ?? (member.name || `User ${member.id}`);

function membersPart(base) {
  const put = (user, role) => api.put(`${base}/members/${encodeURIComponent(user)}`, { role }).then(list.reload);

  function actions(member) {
    const edit = () =>
      formDialog(`Role of ${nameOf(member)}`, "Save", roleField(member.role), ({ role }) => put(member.id, role));
    const remove = () =>
      confirmDialog(`Remove ${nameOf(member)}?`, "Their keys of this team are revoked.", "Remove", () =>
        api.delete(`${base}/members/${member.id}`).then(list.reload),
      );
    return h("div.tools", iconButton("edit", "Change role", edit), iconButton("trash", "Remove", remove));
  }

  const columns = {
    Member: (member) => twoLines(nameOf(member), `User ${member.id}`),
    Role: ({ role }) => (role === "admin" ? badge("Team admin", "good") : badge("Member")),
    Joined: (member) => [when(member.joined_at), member.by_group && h("small", "by a sign-on group")],
    Actions: (member) => (session.user.is_admin || member.role !== "admin") && actions(member),
  };
  const fetchPage = (after) => api.get(withQuery(`${base}/members`, { after, limit: PAGE_ROWS }));
  const list = loaded(() => pagedTable(columns, fetchPage, emptyState("users", "No members yet")));
  const label = session.user.is_admin ? "Email or user id" : "Email";
  const fields = () => [field(label, h("input", { name: "user", required: true })), roleField()];
  const add = () => formDialog("Add a member", "Add", fields(), ({ user, role }) => put(user.trim(), role));
  return { tools: button("Add member", add, { symbol: "plus", look: "primary" }), content: h("div.card", list) };
}

export default async function teamView({ query: { team: id, part = "Members", ...filter } }) {
  const base = `/admin/teams/${encodeURIComponent(id)}`;
  const team = await api.get(base);
  const link = (name, more) => withQuery("#/team", { team: id, part: name, ...more });
  const parts = {
    Members: () => membersPart(base),
    Keys: () => keysPart({ base: `${base}/keys`, requestsOf: (key) => link("Requests", { key_id: key.id }) }),
    Usage: () => usagePart(base),
    Requests: () => requestsPart(base, filter, { team: id, part }),
  };
  const { tools, content } = (Object.hasOwn(parts, part) ? parts[part] : parts.Members)();
  const names = Object.keys(parts).map((name) => [name, name]);
  const { Spent, Limits, "Last used": last } = teamColumns;
  return page(
    team.name,
    segmented("Part", names, part, (name) => go(link(name))),
    h("div.card", table({ Spent, Limits, "Last used": last }, [team])),
    h("div.tools.part-tools", tools),
    content,
  );
}
