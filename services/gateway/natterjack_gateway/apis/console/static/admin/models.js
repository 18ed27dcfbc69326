// Providers and models: those of the settings file, which are read-only here, and the stored ones.

import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { counted, euros } from "../core/format.js";
import { modelsFor, refreshSession, session } from "../core/session.js";
import { badge, button, iconButton } from "../ui/controls.js";
import { confirmDialog, openDialog } from "../ui/dialog.js";
import { card, page, table, twoLines } from "../ui/page.js";
import { loaded, notice } from "../ui/states.js";
import { editModel, editProvider, entryPath, typeName, verdict } from "./entry-forms.js";

const LIST_WAIT_STEPS = 20;

/** After a provider is saved, its own list of models takes a moment to come. */
async function modelsOrFault(name) {
  for (let step = 0; step < LIST_WAIT_STEPS; step++) {
    await refreshSession();
    if (session.models.some((model) => model.providers.includes(name))) return;
    if ((await api.get("/admin/status")).providers.some((each) => each.name === name && each.detail)) return;
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}

/** `onDone` is told whether a real chat model is served. */
export function addProvider(onDone) {
  return editProvider(null, async (name) => {
    await modelsOrFault(name);
    onDone(modelsFor("chat").some((model) => !model.starter));
  });
}

function actions(section, entry, edit, reload) {
  const { name, source, settings } = entry;
  const test = async () => openDialog(`Test of ${name}`, verdict(await api.post(entryPath(`test/${section}`, name), {})));
  const remove = () =>
    confirmDialog(`Remove ${name}?`, "New requests for it will be refused. Answers under way are finished.", "Remove", () =>
      api.delete(entryPath(section, name)).then(reload),
    );
  const talks = ["chat", "embedding"].includes(settings.task ?? "chat") && !["fal", "sdapi"].includes(settings.kind);
  const canTest = talks && !settings.match?.length; // patterns name no one model to ask
  return h(
    "div.tools",
    canTest && iconButton("pulse", "Test", test),
    source === "api" && [iconButton("edit", "Edit", () => edit(entry, reload)), iconButton("trash", "Remove", remove)],
  );
}

const source = (entry) => (entry.source === "file" ? ["Settings file", h("small", "read-only here")] : "Added here");

function state({ problem }, health) {
  if (problem) return [badge("Not in use", "bad"), h("small", problem)];
  if (health?.detail) return [health.healthy ? badge("Check", "warn") : badge("Failing", "bad"), h("small", health.detail)];
  return badge("In use", "good");
}

function price({ input_price: input, output_price: output, image_price, minute_price, character_price }) {
  const units = { "an image": image_price, "a minute": minute_price, "a thousand characters": character_price };
  const [unit, amount] = Object.entries(units).find(([, given]) => given !== undefined) ?? [];
  if (unit) return [euros(Number(amount)), h("small", unit)];
  if (input === undefined && output === undefined) return "List price";
  return [`${euros(Number(input ?? 0))} in, ${euros(Number(output ?? 0))} out`, h("small", "a million tokens")];
}

function notices({ problems, needs_restart: waiting, behind }) {
  return [
    problems.map((problem) => notice("bad", `The settings file was not applied, so the last good settings stay in use. ${problem}`)),
    waiting.length > 0 && notice("warn", `These settings have changed, and need a restart: ${waiting.join(", ")}.`),
    behind.length > 0 && notice("warn", `The last change has not reached ${counted(behind.length, "worker")} yet.`),
  ];
}

async function content(reload) {
  const paths = ["settings", "providers", "models", "status"];
  const [status, providers, models, system] = await Promise.all(paths.map((path) => api.get(`/admin/${path}`)));
  const changed = () => refreshSession().then(reload);
  const served = ({ name }) => session.models.filter((model) => model.providers.includes(name)).length;
  const providerColumns = {
    Provider: (entry) => twoLines(entry.name, typeName(entry.settings)),
    Address: (entry) => [
      entry.settings.base_url ?? (entry.secrets.includes("base_url") ? "Hidden" : "The usual one"),
      h("small", counted(served(entry), "model")),
    ],
    Source: source,
    State: (entry) => state(entry, system.providers.find(({ name }) => name === entry.name)),
    Actions: (entry) => actions("providers", entry, editProvider, changed),
  };
  const modelColumns = {
    Model: (entry) => twoLines(entry.name, entry.settings.task ?? "chat"),
    Routes: (entry) => entry.settings.routes.join(", "),
    Price: (entry) => price(entry.settings),
    Source: source,
    State: (entry) => state(entry),
    Actions: (entry) => actions("models", entry, editModel, changed),
  };
  const noProviders = "Paste a provider's key, and its models are served at once.";
  const noModels = "A provider's own models are served as provider/model. Add one here for a name, fallbacks or a price.";
  return h(
    "div.stack",
    notices(status),
    card(
      "Providers",
      button("Add a provider", () => addProvider(reload), { symbol: "plus", look: "primary" }),
      providers.length ? table(providerColumns, providers) : h("p.muted", noProviders),
    ),
    card(
      "Models",
      button("Add a model", () => editModel(null, changed), { symbol: "plus" }),
      models.length ? table(modelColumns, models) : h("p.muted", noModels),
    ),
  );
}

export default () => page("Models", [], loaded(content));
