// A chat's system prompt and parameters. They can be set before its first message.

import { h } from "../core/dom.js";
import { field, select } from "../ui/controls.js";
import { formDialog } from "../ui/dialog.js";
import { library } from "./library.js";

const EFFORTS = Object.entries({ "": "Default", none: "Off", low: "Low", medium: "Medium", high: "High" });
const NUMBERS = ["project_id", "temperature", "top_p", "max_tokens"];

function parsed(name, text) {
  if (NUMBERS.includes(name)) return text ? Number(text) : null;
  return name === "reasoning_effort" ? text || null : text;
}

export const hasSettings = (chat) =>
  ["system_prompt", "temperature", "top_p", "max_tokens", "reasoning_effort"].some((name) => (chat[name] ?? "") !== "");

export function editSettings(conversation) {
  const { chat } = conversation;
  const projects = [["", "None"], ...library.projects.map((project) => [project.id, project.title])];
  const number = (name, range) => h("input", { name, type: "number", value: chat[name], placeholder: "Default", ...range });
  const prompt = h("textarea", { name: "system_prompt", rows: 5, dir: "auto", maxlength: 200_000, value: chat.system_prompt });
  const fields = [
    chat.id && field("Title", h("input", { name: "title", value: chat.title, required: true, maxlength: 1000 })),
    field("System prompt", prompt, "Left empty, the project's instructions apply."),
    h(
      "div.side-by-side",
      field("Temperature", number("temperature", { min: 0, max: 2, step: "any" })),
      field("Top P", number("top_p", { min: 0, max: 1, step: "any" })),
    ),
    h(
      "div.side-by-side",
      field("Longest answer in tokens", number("max_tokens", { min: 1, max: 10_000_000 })),
      field("Reasoning", select(EFFORTS, { name: "reasoning_effort", value: chat.reasoning_effort ?? "" })),
    ),
    field("Project", select(projects, { name: "project_id", value: chat.project_id ?? "" })),
  ];
  const dialog = formDialog("Chat settings", "Save", fields, (values) => {
    // Only what was changed here, so that an old tab undoes nothing that another has set.
    const changed = Object.entries(values).filter(([name, text]) => text !== before[name]);
    return conversation.update(Object.fromEntries(changed.map(([name, text]) => [name, parsed(name, text)])));
  });
  const before = Object.fromEntries(new FormData(dialog.querySelector("form")));
}
