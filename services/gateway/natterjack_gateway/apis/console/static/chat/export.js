// Chats as files: Markdown to read, and JSON with every version of every message.

import { api } from "../core/api.js";
import { download, h } from "../core/dom.js";
import { button } from "../ui/controls.js";
import { openDialog } from "../ui/dialog.js";
import { chatPath, filesOf, textOf } from "./conversation.js";

const ENDINGS = { answering: "Still being written.", stopped: "Stopped." };
const wholeChat = (id) => api.get(`${chatPath(id)}/export`);
const fileName = (title) => title.replace(/[^\p{L}\p{M}\p{N}]+/gu, " ").trim().slice(0, 60) || "chat";
const saveJson = (name, value) => download(`${name}.json`, JSON.stringify(value, null, 2), "application/json");

function section(message) {
  const { model, state, reason, warnings = [] } = message.outcome ?? {};
  const notes = [
    ...filesOf(message).map((file) => `Attached: ${file.fileName ?? file.objectName}`),
    ...message.sources.map(({ title, uri }) => `Source: ${title ?? ""} <${uri}>`),
    ...warnings,
    reason ?? ENDINGS[state],
  ];
  const heading = message.role === "user" ? "## Question" : `## Answer${model ? ` (${model})` : ""}`;
  return [heading, textOf(message), ...notes.filter(Boolean).map((note) => `> ${note}`)];
}

function asMarkdown({ title, system_prompt: prompt, messages }) {
  const sections = messages.filter((message) => message.shown).flatMap(section);
  return `${[`# ${title}`, prompt && `## System prompt\n\n${prompt}`, ...sections].filter(Boolean).join("\n\n")}\n`;
}

export function exportChat(id) {
  const offer = (label, save) =>
    button(label, async () => {
      const chat = await wholeChat(id);
      save(fileName(chat.title), chat);
      dialog.close();
    });
  const saveMarkdown = (name, chat) => download(`${name}.md`, asMarkdown(chat), "text/markdown");
  const dialog = openDialog(
    "Export this chat",
    h("p", "Markdown has the messages on show. JSON has every version, with its reasoning. Neither holds attached files."),
    h("div.buttons", offer("Markdown", saveMarkdown), offer("JSON", saveJson)),
  );
}

export async function exportAllChats() {
  const chats = [];
  for (const { id } of await api.get("/api/chats")) chats.push(await wholeChat(id));
  saveJson("chats", chats);
}
