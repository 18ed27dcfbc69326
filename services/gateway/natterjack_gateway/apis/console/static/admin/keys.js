import { api, fullUrl } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { modelsFor } from "../core/session.js";
import { codeBlock } from "../markdown/code.js";
import { badge, button, copyButton, field, iconButton, select, when } from "../ui/controls.js";
import { confirmDialog, formDialog, openDialog } from "../ui/dialog.js";
import { page, table, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { limitFields, limitsFrom, modelList, modelsField, modelsFrom, PERIODS, rateLimits, spending } from "./limits.js";

const GRACES = Object.entries({ 0: "At once", 3600: "In an hour", 86400: "In a day", 604800: "In a week" });

/** As a datetime-local field holds it. */
function localTime(timestamp) {
  const date = new Date(timestamp);
  return timestamp ? new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16) : "";
}

function keyFields(key, teams, teamless) {
  const choices = [["", teamless], ...teams.map(({ id, name }) => [id, name])];
  const each = { name: "each", type: "number", min: 0, step: "any", placeholder: "No limit" };
  return [
    field("Name", h("input", { name: "name", value: key.name, required: true, maxlength: 200 })),
    teams.length > 0 && field("Team", select(choices, { name: "team_id", value: key.team_id })),
    limitFields(key),
    modelsField(key),
    h(
      "div.side-by-side",
      field("EUR for each end user", h("input", { ...each, value: key.end_user_budget_eur })),
      field("Their budget resets", select(PERIODS, { name: "each_period", value: key.end_user_budget_period })),
    ),
    field("Expires", h("input", { name: "expires", type: "datetime-local", value: localTime(key.expires_at) })),
  ];
}

function keyFrom(values, old = {}) {
  const { name, expires, each, each_period, team_id } = values;
  return {
    name,
    models: modelsFrom(values, old),
    ...limitsFrom(values),
    end_user_budget_eur: each ? Number(each) : null,
    end_user_budget_period: each_period,
    ...(team_id !== undefined && { team_id: team_id || null }),
    // The field has no seconds, so saving it unchanged would move the time.
    ...(expires !== localTime(old.expires_at) && { expires_at: expires ? new Date(expires).toISOString() : null }),
  };
}

const teamsOf = async (source) => (source.teams ? api.get(source.teams) : []);

function state(key) {
  if (key.revoked) return badge("Revoked");
  if (key.expired) return badge("Expired", "bad");
  return [badge("Active", "good"), key.expires_at && h("small", "expires ", when(key.expires_at))];
}

function showSecret({ key, models }) {
  const model = (models ?? []).concat(modelsFor("chat").map(({ name }) => name))[0] ?? "MODEL";
  const body = JSON.stringify({ model, messages: [{ role: "user", content: "Hi" }] }).replaceAll("'", "'\\''");
  const example = `curl ${fullUrl("/v1/chat/completions")} \\\n  -H 'Authorization: Bearer ${key}' \\\n  -d '${body}'`;
  openDialog(
    "Your new key",
    h("p", "Copy it now. Only its hash is stored, so it can't be shown again."),
    h(
      "div.secret",
      h("code", key),
      copyButton("Copy the key", () => key),
    ),
    codeBlock(example, "sh"),
  );
}

function actions(key, source, teams, reload) {
  const path = `${source.base}/${encodeURIComponent(key.id)}`;
  const edit = () =>
    formDialog("Edit key", "Save", keyFields(key, teams, source.teamless), (values) =>
      api.patch(path, keyFrom(values, key)).then(reload),
    );
  const grace = () => field("The old secret stops", select(GRACES, { name: "grace" }), "Spending and limits stay.");
  const rotate = () =>
    formDialog(`New secret for ${key.name}`, "Rotate", grace(), async (values) => {
      showSecret(await api.post(`${path}/rotate`, { grace_seconds: Number(values.grace) }));
      reload();
    });
  const warning = `Programs that use “${key.name}” will be refused from now on. Its usage records are kept.`;
  const revoke = () => confirmDialog("Revoke this key?", warning, "Revoke", () => api.delete(path).then(reload));
  return h(
    "div.tools",
    source.editable && iconButton("edit", "Edit", edit),
    iconButton("again", "Rotate", rotate),
    iconButton("trash", "Revoke", revoke),
  );
}

async function keyTable(source, reload) {
  const [listed, teams] = await Promise.all([api.get(source.base), teamsOf(source)]);
  const keys = listed.reverse().sort((a, b) => a.revoked - b.revoked);
  if (!keys.length) return emptyState("key", "No keys yet", h("p", "A key lets a program call Natterjack."));
  const teamName = (key) => teams.find(({ id }) => id === key.team_id)?.name;
  const requests = (key) => h("a", { href: source.requestsOf(key) }, counted(key.requests, "request"));
  const columns = {
    Key: (key) => twoLines(key.name, [key.id, teamName(key)].filter(Boolean).join(" · ")),
    Spent: spending,
    Limits: (key) => [rateLimits(key), h("small", modelList(key))],
    "Last used": (key) => [key.last_used ? when(key.last_used) : "Never", h("small", requests(key))],
    State: state,
    Actions: (key) => !key.revoked && actions(key, source, teams, reload),
  };
  return h("div.card", table(columns, keys));
}

/** The button for a new key, and the list. `source` has the paths of the keys' routes and of the teams to choose. */
export function keysPart(source) {
  const content = loaded((reload) => keyTable(source, reload));
  const create = async () =>
    formDialog("New key", "Create", keyFields({}, await teamsOf(source), source.teamless), async (values) => {
      showSecret(await api.post(source.base, keyFrom(values)));
      content.reload();
    });
  return { tools: button("New key", create, { symbol: "plus", look: "primary" }), content };
}

export function keysPage(title, source, note) {
  const { tools, content } = keysPart(source);
  return page(title, tools, note && h("p.muted", note), content);
}

const requestsOf = (key) => `#/requests?key_id=${key.id}`;

export default () =>
  keysPage("Keys", { base: "/admin/keys", editable: true, teams: "/admin/teams", teamless: "None", requestsOf });
