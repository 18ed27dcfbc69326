import { fill, h } from "../core/dom.js";
import { counted, euros } from "../core/format.js";
import { modelsFor } from "../core/session.js";
import { go } from "../shell/routes.js";
import { field, iconButton, logo, select } from "../ui/controls.js";
import { confirmDialog, formDialog, openDialog } from "../ui/dialog.js";
import { acceptDrops } from "../ui/files.js";
import { page, topBar } from "../ui/page.js";
import { modelSteps, switchedOff } from "../ui/setup.js";
import { composer } from "./composer.js";
import { Conversation, openConversation } from "./conversation.js";
import { library } from "./library.js";
import { thread } from "./thread.js";
import { stopReading } from "./voice.js";

const OPENERS = [
  "Explain a message queue in three sentences",
  "Write a Python function that checks for a palindrome",
  "Compare SQLite and PostgreSQL in a table",
];

function greeting(project, write) {
  const explain = () => openDialog("Add a real model", modelSteps("chat"));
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
      h("p", "The starter model is tiny and often wrong. ", h("button.link", { onclick: explain }, "Add a real one")),
  );
}

function editChat(conversation) {
  const { title, projectId, systemPrompt } = conversation.chat;
  const projects = [["", "None"], ...library.projects.map((project) => [project.id, project.title])];
  const fields = [
    field("Title", h("input", { name: "title", value: title, required: true, maxlength: 1000 })),
    field("Project", select(projects, { name: "projectId", value: projectId ?? "" })),
    field("Instructions", h("textarea", { name: "systemPrompt", rows: 4, value: systemPrompt }), "The system prompt."),
  ];
  formDialog("Chat settings", "Save", fields, (given) =>
    conversation.update({ ...given, projectId: given.projectId || null }),
  );
}

function deleteChat(conversation) {
  confirmDialog("Delete this chat?", "Its messages and files can't be brought back.", "Delete", async () => {
    await conversation.delete();
    go("#/chat");
  });
}

export default async function chatView({ id, signal }) {
  const off = switchedOff("chat", "Chat is off");
  if (off && !id) return page("Chat", [], off);
  const projectId = Number(/\?project=(\d+)$/.exec(location.hash)?.[1]) || null;
  const conversation = id ? await openConversation(id) : new Conversation({ projectId });
  const { element, options, write, attach } = composer(conversation, signal);
  const [heading, totals] = [h("h1"), h("small.totals")];
  const status = h("div.unseen", { role: "status" });
  const tools = [
    iconButton("sliders", "Chat settings", () => editChat(conversation)),
    iconButton("trash", "Delete chat", () => deleteChat(conversation)),
  ];

  function showChat() {
    const { chat, busy } = conversation;
    if (chat.id && !id) {
      id = chat.id;
      history.replaceState(null, "", `#/chat/${id}`);
      library.refresh();
    }
    heading.textContent = chat.title ?? "New chat";
    fill(totals, chat.totalTokens ? `${counted(chat.totalTokens, "token")} · ${euros(chat.accumulatedCost ?? 0)}` : "");
    for (const tool of tools) tool.hidden = !id;
    status.textContent = busy ? "Answering" : status.textContent && "The answer has ended";
  }

  showChat();
  conversation.addEventListener("change", showChat, { signal });
  signal.addEventListener("abort", stopReading);
  const project = library.projects.find((each) => each.id === projectId);
  const messages = thread(conversation, options, greeting(project, write), signal);
  return acceptDrops(h("div.view", topBar(heading, totals, tools), messages, element, status), attach);
}
