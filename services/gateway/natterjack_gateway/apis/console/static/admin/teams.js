import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, counted } from "../core/format.js";
import { session } from "../core/session.js";
import { button, field, iconButton, when } from "../ui/controls.js";
import { confirmDialog, formDialog } from "../ui/dialog.js";
import { card, page, table, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import {
  limitFields,
  limitsFrom,
  modelList,
  modelsField,
  modelsFrom,
  namesFrom,
  rateLimits,
  spending,
} from "./limits.js";

const mayOpen = (team) => session.user.is_admin || session.user.manages.includes(team.id);
const nameOf = (team) => (mayOpen(team) ? h("a", { href: `#/team?team=${team.id}` }, team.name) : team.name);

export const teamColumns = {
  Team: (team) => twoLines(nameOf(team), team.id),
  Members: (team) => count(team.members),
  Spent: spending,
  Limits: (team) => [rateLimits(team), h("small", modelList(team))],
  "Last used": (team) => [
    team.last_used ? when(team.last_used) : "Never",
    h("small", counted(team.requests, "request")),
  ],
};

function teamFields(team) {
  const groups = (label, name) => field(label, h("input", { name, value: team[name]?.join(", "), placeholder: "None" }));
  return [
    field("Name", h("input", { name: "name", value: team.name, required: true, maxlength: 200 })),
    limitFields(team),
    modelsField(team),
    h("div.side-by-side", groups("Members' sign-on groups", "groups"), groups("Admins' groups", "admin_groups")),
  ];
}

function teamFrom(values, old = {}) {
  // A group's name may hold a comma, so an untouched field is not split again.
  const groups = (name) => (values[name] === old[name]?.join(", ") ? old[name] : namesFrom(values[name]));
  return {
    name: values.name,
    models: modelsFrom(values, old),
    groups: groups("groups"),
    admin_groups: groups("admin_groups"),
    ...limitsFrom(values),
  };
}

function actions(team, reload) {
  const path = `/admin/teams/${team.id}`;
  const edit = () =>
    formDialog("Edit team", "Save", teamFields(team), (values) => api.patch(path, teamFrom(values, team)).then(reload));
  const warning = "Its keys are revoked. Its members keep their accounts, and its usage records are kept.";
  const remove = () => confirmDialog(`Delete ${team.name}?`, warning, "Delete", () => api.delete(path).then(reload));
  return h("div.tools", iconButton("edit", "Edit", edit), iconButton("trash", "Delete", remove));
}

async function serverBudget(reload) {
  const limits = await api.get("/admin/budget");
  const edit = () =>
    formDialog("Limits of the whole server", "Save", limitFields(limits), (values) =>
      api.patch("/admin/budget", limitsFrom(values)).then(reload),
    );
  const tools = iconButton("edit", "Edit the server's limits", edit);
  return card("The whole server", tools, table({ Spent: spending, Limits: rateLimits }, [limits]));
}

export default function teamsView() {
  const content = loaded(async (reload) => {
    const teams = await api.get("/admin/teams");
    if (!teams.length) return emptyState("team", "No teams yet", h("p", "A team's members and keys share its budget."));
    return h("div.card", table({ ...teamColumns, Actions: (team) => actions(team, reload) }, teams));
  });
  const create = () =>
    formDialog("New team", "Create", teamFields({}), (values) =>
      api.post("/admin/teams", teamFrom(values)).then(content.reload),
    );
  return page("Teams", button("New team", create, { symbol: "plus", look: "primary" }), content, loaded(serverBudget));
}
