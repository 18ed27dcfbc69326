// Where a question is written, with its files, its model and web search.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { iconButton, relabel } from "../ui/controls.js";
import { filePicker, uploadForm } from "../ui/files.js";
import { icon } from "../ui/icons.js";
import { isOn } from "../ui/setup.js";
import { toastError } from "../ui/toast.js";
import { draftName, drafts } from "./drafts.js";
import { modelPicker } from "./models.js";
import { microphoneButton } from "./voice.js";

/** Files are uploaded as soon as they are added. `stored` are those of a draft. */
function attachmentTray(stored, onChange) {
  const [element, entries] = [h("div.chips"), new Set()];

  function list(fileName, upload) {
    const uploading = new AbortController();
    const entry = {
      remove() {
        uploading.abort();
        entries.delete(entry);
        chip.remove();
        onChange();
      },
    };
    const chip = h(
      "span.chip",
      h("span.spinner"),
      h("span", fileName),
      iconButton("close", `Remove ${fileName}`, entry.remove),
    );
    const uploaded = ({ objectName }) => {
      chip.firstChild.replaceWith(icon("file"));
      entry.file = { objectName, fileName };
      onChange();
      return entry;
    };
    entry.ready = upload(uploading.signal).then(uploaded, (error) => {
      toastError(error);
      entry.remove();
    });
    entries.add(entry);
    element.append(chip);
  }

  const upload = (file) => list(file.name, async (signal) => api.post("/api/files/upload", uploadForm(file), { signal }));
  for (const file of stored) list(file.fileName, async () => file);
  return {
    element,
    add: (files) => files.forEach(upload),
    stored: () => [...entries].flatMap((entry) => entry.file ?? []),
    whenStored: () => Promise.all([...entries].map((entry) => entry.ready)),
  };
}

export function composer(conversation, projectId, signal) {
  let name = draftName(conversation.chat, projectId);
  const draft = drafts.get(name) ?? {};
  const [tray, model] = [attachmentTray(draft.files ?? [], saveDraft), modelPicker(conversation.chat.last_model)];
  const picker = filePicker(tray.add);
  const box = h("textarea", {
    rows: 1,
    dir: "auto",
    autofocus: true,
    placeholder: "Ask anything, or drop a file",
    "aria-label": "Message",
    value: draft.text,
    oninput: saveDraft,
    onpaste: ({ clipboardData: pasted }) => pasted.types.includes("text/plain") || tray.add([...pasted.files]),
    onkeydown(event) {
      // On a phone Enter is the only way to a new line.
      if (event.key !== "Enter" || event.shiftKey || event.isComposing || matchMedia("(pointer: coarse)").matches)
        return;
      event.preventDefault();
      if (!conversation.busy) submit.click();
    },
  });
  const search = iconButton("globe", "Search the web", async () => {
    search.ariaPressed = search.ariaPressed !== "true" && (await isOn("search", "Web search is off"));
  });
  search.ariaPressed = false;
  const how = () => ({ model: model.value, search: search.ariaPressed === "true" });

  function saveDraft() {
    const [{ chat }, text, files] = [conversation, box.value, tray.stored()];
    const options = chat.id ? undefined : chat;
    if (name !== draftName(chat, projectId)) drafts.delete(name);
    name = draftName(chat, projectId);
    drafts.set(name, (text || files.length || options) && { text, files, options });
  }

  async function send() {
    const attached = await tray.whenStored();
    const text = box.value;
    if (attached.includes(undefined) || !(attached.length || text.trim())) return;
    await conversation.send({ text, files: attached.map((entry) => entry.file.objectName) }, how());
    if (box.value.startsWith(text)) box.value = box.value.slice(text.length);
    for (const entry of attached) entry.remove();
    saveDraft();
  }

  function write(text) {
    box.value = box.value ? `${box.value} ${text}` : text;
    box.focus();
    saveDraft();
  }

  const submit = iconButton("send", "Send", () => (conversation.busy ? conversation.stop() : send()));
  const showState = () => relabel(submit, ...(conversation.busy ? ["stop", "Stop"] : ["send", "Send"]));
  showState().classList.add("submit");
  conversation.addEventListener("change", showState, { signal });
  conversation.addEventListener("change", () => conversation.chat.id || saveDraft(), { signal });

  const attach = iconButton("attach", "Attach files", () => picker.click());
  const tools = h("div.tools", attach, search, model, microphoneButton(write, signal), submit);
  return { element: h("div.composer", tray.element, box, tools, picker), how, write, attach: tray.add };
}
