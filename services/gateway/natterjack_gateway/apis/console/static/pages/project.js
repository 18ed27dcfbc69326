// A project: chats that share instructions and files.

import { library } from "../chat/library.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { bytes } from "../core/format.js";
import { go } from "../shell/routes.js";
import { button, field, iconButton, when } from "../ui/controls.js";
import { confirmDialog, formDialog } from "../ui/dialog.js";
import { acceptDrops, filePicker, storedFileUrl, uploadForm } from "../ui/files.js";
import { card, page } from "../ui/page.js";
import { loaded } from "../ui/states.js";
import { toastError } from "../ui/toast.js";

function projectDialog(title, verb, project, save) {
  const instructions = h("textarea", { name: "systemPrompt", rows: 5, value: project.systemPrompt });
  const fields = [
    field("Name", h("input", { name: "title", value: project.title, required: true, maxlength: 1000 })),
    field("Instructions", instructions, "The system prompt of each chat that has none of its own."),
  ];
  formDialog(title, verb, fields, async (values) => {
    const { id } = await save(values);
    await library.refresh();
    go(`#/project/${id}`);
  });
}

export const newProject = () =>
  projectDialog("New project", "Create", {}, (values) => api.post("/api/projects", values));

const rows = (items, whenNone) => (items.length ? h("ul.rows", items) : h("p.muted", whenNone));

export default async function projectView({ id }) {
  const path = `/api/projects/${id}`;
  const [project, chats] = await Promise.all([api.get(path), api.get("/api/chats")]);
  const edit = () => projectDialog("Project settings", "Save", project, (values) => api.patch(path, values));
  const remove = () =>
    confirmDialog("Delete this project?", "Its files are deleted. Its chats stay.", "Delete", async () => {
      await api.delete(`${path}?deleteChats=false`); // a setting can make deleting them the default
      await library.refresh();
      go("#/chat");
    });

  const fileRow = (file) =>
    h(
      "li",
      h("a", { href: storedFileUrl(file.objectName), target: "_blank" }, file.fileName),
      h("small", bytes(file.size)),
      iconButton("trash", `Remove ${file.fileName}`, () => api.delete(`${path}/files/${file.id}`).then(files.reload)),
    );
  const files = loaded(async () =>
    rows((await api.get(`${path}/files`)).map(fileRow), "Drop files here. Every chat in the project can read them."),
  );
  const uploadOne = async (file) => api.post(`${path}/files`, uploadForm(file)).then(files.reload);
  const upload = (chosen) => chosen.forEach((file) => uploadOne(file).catch(toastError));
  const picker = filePicker(upload);

  const chatRow = (chat) =>
    h("li", h("a", { href: `#/chat/${chat.id}` }, chat.title), h("small", when(chat.updatedAt)));
  const start = button("New chat", () => go(`#/chat?project=${id}`), { symbol: "plus", look: "primary" });
  const view = page(
    project.title,
    [iconButton("sliders", "Project settings", edit), iconButton("trash", "Delete project", remove)],
    card("Chats", start, rows(chats.filter((chat) => chat.projectId === id).map(chatRow), "No chats yet.")),
    card("Instructions", button("Edit", edit), h("p.muted.verbatim", project.systemPrompt || "None yet.")),
    card(
      "Files",
      button("Add files", () => picker.click(), { symbol: "upload" }),
      files,
      picker,
    ),
  );
  return acceptDrops(view, upload);
}
