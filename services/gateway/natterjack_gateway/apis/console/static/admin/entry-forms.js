// The forms for a provider and a model. The common settings have fields, and all the others are given as JSON.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { badge, button, field, select } from "../ui/controls.js";
import { formDialog } from "../ui/dialog.js";
import { failure } from "../ui/states.js";

const KINDS = {
  anthropic: "Anthropic",
  gemini: "Google Gemini",
  bedrock: "Amazon Bedrock",
  vertex: "Google Vertex AI",
  ollama: "Ollama",
  fal: "fal (images)",
  sdapi: "Stable Diffusion web UI (images)",
};
const PRESETS = {
  openai: "OpenAI",
  azure: "Azure OpenAI",
  cerebras: "Cerebras",
  cohere: "Cohere",
  deepseek: "DeepSeek",
  fireworks: "Fireworks",
  groq: "Groq",
  huggingface: "Hugging Face",
  llamacpp: "llama.cpp",
  lmstudio: "LM Studio",
  mistral: "Mistral",
  moonshot: "Moonshot",
  openrouter: "OpenRouter",
  perplexity: "Perplexity",
  together: "Together",
  vllm: "vLLM",
  xai: "xAI",
  zai: "Z.ai",
};
const TYPES = { openai: "OpenAI", ...KINDS, ...PRESETS, other: "Another OpenAI-compatible server" };
const PLACES = { region: ["Region", "bedrock"], project: ["Project", "vertex"], location: ["Location", "vertex"] };
const TASKS = ["chat", "embedding", "rerank", "image", "speech", "transcription"].map((task) => [task, task]);

const typeOf = ({ kind = "openai", preset }) => preset ?? (kind === "openai" ? "other" : kind);
export const typeName = (settings) => (typeOf(settings) === "other" ? "OpenAI-compatible" : (TYPES[typeOf(settings)] ?? typeOf(settings)));
export const entryPath = (section, name) => `/admin/${section}/${encodeURIComponent(name)}`;
export const verdict = ({ ok, detail }) => h("p", ok ? badge("Works", "good") : badge("Fails", "bad"), " ", detail);

const filled = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== ""));
const nameInput = (entry) => h("input", { name: "name", value: entry?.name, required: true, readonly: Boolean(entry) });

function moreField(others, example) {
  const value = Object.keys(others).length ? JSON.stringify(others, null, 2) : "";
  const input = h("textarea", { name: "more", rows: 3, value, placeholder: example, spellcheck: "false" });
  const hint = "Any other field of the settings file.";
  return h("details", { open: Boolean(value) }, h("summary", "More settings"), field("As JSON", input, hint));
}

function moreFrom(text) {
  try {
    const more = JSON.parse(text.trim() || "{}");
    if (more?.constructor === Object) return more;
  } catch {
    // reported below
  }
  throw new Error('More settings must be a JSON object, such as {"name": "value"}.');
}

/** A PUT would silently replace the entry that has the name. */
async function save(section, name, fields, isNew) {
  if (isNew && (await api.get(`/admin/${section}`)).some((entry) => entry.name === name))
    throw new Error(`The name “${name}” is taken. Choose another, or edit that entry.`);
  await api.put(entryPath(section, name), fields);
}

function providerFrom({ type, name, more, ...plain }) {
  const chosen = type in KINDS ? { kind: type } : type === "other" ? {} : { preset: type };
  const trimmed = Object.entries(plain).map(([key, value]) => [key, value.trim()]);
  return { ...moreFrom(more), ...chosen, ...filled(Object.fromEntries(trimmed)) };
}

export async function editProvider(entry, onSaved) {
  const { addresses } = await api.get("/admin/settings");
  const { kind, preset, base_url, region, project, location, ...others } = entry?.settings ?? {};
  const kept = (secret) => entry?.secrets.includes(secret) && "Stored. Leave empty to keep it.";
  const type = select(Object.entries(TYPES), { name: "type", value: entry ? typeOf(entry.settings) : "openai" });
  const [name, address] = [nameInput(entry), h("input", { name: "base_url", type: "url", value: base_url })];
  const key = h("input", { name: "api_key", type: "password", autocomplete: "new-password", placeholder: kept("api_key") });
  const [places, result] = [h("div.side-by-side"), h("div", { role: "status" })];

  function showType() {
    if (!entry && (!name.value || name.value in TYPES)) name.value = type.value;
    const known = addresses[type.value] ?? (["bedrock", "vertex", "fal"].includes(type.value) && "The usual one");
    address.placeholder = kept("base_url") || known || "https://…";
    address.required = !known && !kept("base_url");
    const own = Object.entries(PLACES).filter(([, [, owner]]) => owner === type.value);
    fill(places, own.map(([place, [label]]) => field(label, h("input", { name: place, value: entry?.settings[place] }))));
    places.hidden = !own.length;
  }

  async function test() {
    if (!type.form.reportValidity()) return;
    const values = Object.fromEntries(new FormData(type.form));
    try {
      fill(result, verdict(await api.post(entryPath("test/providers", values.name), providerFrom(values))));
    } catch (error) {
      fill(result, failure(error));
    }
  }

  type.addEventListener("change", showType);
  showType();
  const fields = [
    h("div.side-by-side", field("Provider", type), field("Name", name)),
    field("API key", key, "It is stored encrypted, and never shown again."),
    field("Address", address),
    places,
    moreField(others, '{"discover": false}'),
    h("div", button("Test", test, { symbol: "pulse" })),
    result,
  ];
  formDialog(entry ? "Edit provider" : "Add a provider", "Save", fields, async (values) => {
    await save("providers", values.name, providerFrom(values), !entry);
    await onSaved(values.name);
  });
}

export function editModel(entry, onSaved) {
  const { task = "chat", routes = [], input_price, output_price, ...others } = entry?.settings ?? {};
  const price = (name, value) => h("input", { name, value, type: "number", min: 0, step: "any", placeholder: "List price" });
  const lines = h("textarea", { name: "routes", rows: 2, required: true, value: routes.join("\n"), spellcheck: "false" });
  const fields = [
    h("div.side-by-side", field("Name", nameInput(entry)), field("Task", select(TASKS, { name: "task", value: task }))),
    field("Routes", lines, "One on each line, as provider/its model name. Later ones are fallbacks."),
    h(
      "div.side-by-side",
      field("EUR for a million tokens in", price("input_price", input_price)),
      field("EUR for a million tokens out", price("output_price", output_price)),
    ),
    moreField(others, '{"aliases": ["gpt-4o"]}'),
  ];
  formDialog(entry ? "Edit model" : "Add a model", "Save", fields, async ({ name, routes, more, ...plain }) => {
    const list = routes.split("\n").map((route) => route.trim());
    await save("models", name, { ...moreFrom(more), ...filled(plain), routes: list.filter(Boolean) }, !entry);
    await onSaved();
  });
}
