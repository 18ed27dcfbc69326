import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { counted, euros } from "../core/format.js";
import { remember } from "../core/memory.js";
import { modelsFor, session } from "../core/session.js";
import { go } from "../shell/routes.js";
import { iconButton, logo, once } from "../ui/controls.js";
import { confirmDialog, openDialog } from "../ui/dialog.js";
import { acceptDrops } from "../ui/files.js";
import { page, topBar } from "../ui/page.js";
import { modelSteps, switchedOff } from "../ui/setup.js";
import { composer } from "./composer.js";
import { chatPath, Conversation } from "./conversation.js";
import { draftName, drafts } from "./drafts.js";
import { exportChat } from "./export.js";
import { library } from "./library.js";
import { editSettings, hasSettings } from "./settings.js";
import { thread } from "./thread.js";
import { stopReading } from "./voice.js";

const OPENERS = [
  "Explain a message queue in three sentences",
  "Write a Python function that checks for a palindrome",
  "Compare SQLite and PostgreSQL in a table",
];

function greeting(project, write) {
  const explain = async () => {
    if (!session.user.is_admin) return openDialog("Add a real model", modelSteps("chat"));
    const { addProvider } = await import("../admin/models.js");
    remember("model", null);
    await addProvider((hasRealModel) => go(hasRealModel ? "#/chat" : "#/models"));
  };
  const onlyStarter = modelsFor("chat").every((model) => model.starter);
  return h(
    "div.greeting",
    logo(),
    h("h2", project ? `A new chat in ${project.title}` : "What shall we look into?"),
    h(
      "div.openers",
      OPENERS.map((text) => h("button", { onclick: () => write(text) }, text)),
    ),
    onlyStarter &&
      h("p", "The starter model is tiny and often wrong. ", h("button.link", { onclick: once(explain) }, "Add a real one")),
  );
}

function deleteChat(conversation) {
  confirmDialog("Delete this chat?", "Its messages, their versions and its files are gone for good.", "Delete", async () => {
    await conversation.delete();
    drafts.delete(draftName(conversation.chat));
    go("#/chat");
  });
}

export default async function chatView({ id, signal }) {
  const off = switchedOff("chat", "Chat is off");
  if (off && !id) return page("Chat", [], off);
  const projectId = Number(/\?project=(\d+)$/.exec(location.hash)?.[1]) || null;
  const unsent = () => drafts.get(draftName({}, projectId))?.options ?? { project_id: projectId };
  const conversation = new Conversation(id ? await api.get(chatPath(id)) : unsent());
  const { element, how, write, attach } = composer(conversation, projectId, signal);
  const [heading, totals] = [h("h1", { dir: "auto" }), h("small.totals")];
  const status = h("div.unseen", { role: "status" });
  const settings = iconButton("sliders", "Chat settings", () => editSettings(conversation));
  const pin = iconButton("pin", "Pin chat", () => conversation.update({ pinned: !conversation.chat.pinned }));
  const onceStored = [
    pin,
    iconButton("download", "Export chat", () => exportChat(id)),
    iconButton("trash", "Delete chat", () => deleteChat(conversation)),
  ];

  function showChat() {
    const { chat, busy } = conversation;
    if (chat.id && !id) {
      id = chat.id;
      history.replaceState(null, "", `#/chat/${id}`);
    }
    heading.textContent = chat.title ?? "New chat";
    document.title = `${heading.textContent} · Natterjack`;
    const { total_tokens: tokens, accumulated_cost: cost } = chat;
    fill(totals, tokens ? `${counted(tokens, "token")} · ${euros(cost ?? 0)}` : "");
    for (const tool of onceStored) tool.hidden = !id;
    pin.ariaPressed = Boolean(chat.pinned);
    settings.classList.toggle("set", hasSettings(chat));
    status.textContent = busy ? "Answering" : status.textContent && "The answer has ended";
  }

  // The chat may have gone on elsewhere. If this fails, the server still refuses to add to what it has left behind.
  const catchUp = () => document.hidden || conversation.refresh().catch(() => {});
  const leave = () => {
    stopReading();
    conversation.close();
  };
  if (signal.aborted) return leave();
  showChat();
  conversation.addEventListener("change", showChat, { signal });
  for (const type of ["focus", "online", "visibilitychange"]) addEventListener(type, catchUp, { signal });
  signal.addEventListener("abort", leave);
  const project = library.projects.find((each) => each.id === projectId);
  const messages = thread(conversation, how, greeting(project, write), signal);
  const bar = topBar(heading, totals, settings, onceStored);
  return acceptDrops(h("div.view", bar, messages, element, status), attach);
}
