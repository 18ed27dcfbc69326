// How to turn on a part whose worker or model is missing.

import { h } from "../core/dom.js";
import { modelsFor, refreshSession, session } from "../core/session.js";
import { codeBlock } from "../markdown/code.js";
import { openDialog } from "./dialog.js";
import { emptyState } from "./states.js";

const WORKERS_IN_THE_BASE = ["chat", "ledger", "alerting"];
const EXAMPLE_MODELS = { chat: "gpt-5-mini", image: "gpt-image-1", speech: "tts-1", transcription: "whisper-1" };

export function workerSteps(kind) {
  const install = WORKERS_IN_THE_BASE.includes(kind) ? "" : `pip install '.[${kind}]'  # in the checkout\n`;
  return [
    h("p", `No ${kind} worker is running. Whoever runs this server can start one:`),
    codeBlock(`${install}natterjack worker ${kind}`, "sh"),
  ];
}

export function modelSteps(task) {
  const provider = '[providers.openai]\nbase_url = "https://api.openai.com/v1"\napi_key = "env:OPENAI_API_KEY"';
  const model = `[models.${task}]\ntask = "${task}"\nroutes = ["openai/${EXAMPLE_MODELS[task]}"]`;
  const leave = ({ currentTarget }) => currentTarget.closest("dialog")?.close();
  const place = session.user.is_admin ? h("a", { href: "#/models", onclick: leave }, "Models") : "Models";
  return [
    h("p", `An admin can add a provider and its ${task} model under `, place, ", or in natterjack.toml. For example:"),
    codeBlock(`${provider}\n\n${model}`, "toml"),
    task === "chat" && h("p", "Or set OPENAI_API_KEY, ANTHROPIC_API_KEY, GEMINI_API_KEY or OLLAMA_HOST, with no file."),
  ];
}

/** Null when that kind of worker runs and, if it needs one, has a model. */
export function missingSteps(kind) {
  if (!session.workers.includes(kind)) return workerSteps(kind);
  return kind in EXAMPLE_MODELS && !modelsFor(kind).length ? modelSteps(kind) : null;
}

export function switchedOff(kind, title) {
  const steps = missingSteps(kind);
  return steps && emptyState("plug", title, steps);
}

/** For a button: true when the part works, and otherwise a dialog says how to turn it on. */
export async function isOn(kind, title) {
  if (missingSteps(kind)) await refreshSession();
  const steps = missingSteps(kind);
  if (steps) openDialog(title, steps);
  return !steps;
}
