import { api, fullUrl } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted } from "../core/format.js";
import { modelsFor } from "../core/session.js";
import { codeBlock } from "../markdown/code.js";
import { badge, button, copyButton, field, iconButton, when } from "../ui/controls.js";
import { confirmDialog, formDialog, openDialog } from "../ui/dialog.js";
import { page, table, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { limitFields, limitsFrom, rateLimits, spending } from "./limits.js";

function keyFields(key) {
  const models = h("input", { name: "models", value: key.models?.join(", "), placeholder: "All" });
  return [
    field("Name", h("input", { name: "name", value: key.name, required: true, maxlength: 200 })),
    limitFields(key),
    field("Models", models, "Names, with commas between them."),
  ];
}

function keyFrom(values, old = {}) {
  const models = values.models
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);
  // A key that may use no model shows an empty field too, and saving its name must not open them all.
  const none = old.models?.length === 0 ? [] : null;
  return { name: values.name, models: models.length ? models : none, ...limitsFrom(values) };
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

function actions(key, { base, editable }, reload) {
  const path = `${base}/${encodeURIComponent(key.id)}`;
  const edit = () =>
    formDialog("Edit key", "Save", keyFields(key), (values) => api.patch(path, keyFrom(values, key)).then(reload));
  const warning = `Programs that use “${key.name}” will be refused from now on. Its usage stays on the books.`;
  const revoke = () => confirmDialog("Revoke this key?", warning, "Revoke", () => api.delete(path).then(reload));
  return h("div.tools", editable && iconButton("edit", "Edit", edit), iconButton("trash", "Revoke", revoke));
}

async function keyTable(source, reload) {
  const keys = (await api.get(source.base)).reverse().sort((a, b) => a.revoked - b.revoked);
  if (!keys.length) return emptyState("key", "No keys yet", h("p", "A key lets a program call Natterjack."));
  const models = (key) => (key.models ? key.models.join(", ") || "no model" : "all models");
  const columns = {
    Key: (key) => twoLines(key.name, key.id),
    Spent: spending,
    Limits: (key) => [rateLimits(key), h("small", models(key))],
    "Last used": (key) => [key.last_used ? when(key.last_used) : "Never", h("small", counted(key.requests, "request"))],
    State: (key) => (key.revoked ? badge("Revoked") : badge("Active", "good")),
    Actions: (key) => !key.revoked && actions(key, source, reload),
  };
  return h("div.card", table(columns, keys));
}

/** `source.base` is the path of the keys' routes. */
export function keysPage(title, source, note) {
  const content = loaded((reload) => keyTable(source, reload));
  const create = () =>
    formDialog("New key", "Create", keyFields({}), async (values) => {
      showSecret(await api.post(source.base, keyFrom(values)));
      content.reload();
    });
  const tools = button("New key", create, { symbol: "plus", look: "primary" });
  return page(title, tools, note && h("p.muted", note), content);
}

export default () => keysPage("Keys", { base: "/admin/keys", editable: true });
