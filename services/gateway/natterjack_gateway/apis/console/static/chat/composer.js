// Where a question is written, with its files, its model and web search.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { euros } from "../core/format.js";
import { recall, remember } from "../core/memory.js";
import { modelsFor } from "../core/session.js";
import { iconButton, relabel, select } from "../ui/controls.js";
import { filePicker, uploadForm } from "../ui/files.js";
import { icon } from "../ui/icons.js";
import { isOn } from "../ui/setup.js";
import { toastError } from "../ui/toast.js";
import { microphoneButton } from "./voice.js";

const drafts = new Map(); // by chat, for as long as the page is open

function modelPicker(lastModel) {
  const models = modelsFor("chat");
  const names = models.map((model) => model.name);
  const value = [lastModel, recall("model"), names[0]].find((name) => names.includes(name));
  const picker = select(
    names.map((name) => [name, name]),
    { value, "aria-label": "Model" },
  );
  const showPrice = () => {
    const { input_price: input, output_price: output } = models[picker.selectedIndex] ?? {};
    picker.title = input || output ? `${euros(input)} in and ${euros(output)} out, for a million tokens` : "";
  };
  picker.addEventListener("change", () => {
    remember("model", picker.value);
    showPrice();
  });
  showPrice();
  return picker;
}

/** Files are uploaded as soon as they are added. */
function attachmentTray() {
  const [element, uploads] = [h("div.chips"), new Map()];

  function add(file) {
    const uploading = new AbortController();
    const remove = () => {
      uploading.abort();
      uploads.delete(chip);
      chip.remove();
    };
    const chip = h(
      "span.chip",
      h("span.spinner"),
      h("span", file.name),
      iconButton("close", `Remove ${file.name}`, remove),
    );
    const upload = async () => {
      const stored = await api.post("/api/files/upload", uploadForm(file), { signal: uploading.signal });
      chip.firstChild.replaceWith(icon("file"));
      const { objectName, fileName, mimeType, size } = stored;
      return { type: "file", objectName, fileName, mimeType, size };
    };
    const part = upload().catch((error) => {
      toastError(error);
      remove();
    });
    uploads.set(chip, part);
    element.append(chip);
  }

  function clear() {
    uploads.clear();
    fill(element);
  }

  return { element, clear, add: (files) => files.forEach(add), parts: () => Promise.all(uploads.values()) };
}

export function composer(conversation, signal) {
  const [tray, model] = [attachmentTray(), modelPicker(conversation.chat.lastModel)];
  const picker = filePicker(tray.add);
  const box = h("textarea", {
    rows: 1,
    dir: "auto",
    autofocus: true,
    placeholder: "Ask anything, or drop a file",
    "aria-label": "Message",
    value: drafts.get(conversation.chat.id),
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
  const options = () => ({ model: model.value, isSearchActive: search.ariaPressed === "true" });

  async function send() {
    const files = await tray.parts();
    const text = box.value;
    if (files.includes(undefined) || !(files.length || text.trim())) return;
    await conversation.send([...files, ...(text.trim() ? [{ type: "text", text }] : [])], options());
    if (box.value.startsWith(text)) box.value = box.value.slice(text.length);
    tray.clear();
  }

  function write(text) {
    box.value = box.value ? `${box.value} ${text}` : text;
    box.focus();
  }

  const submit = iconButton("send", "Send", () => (conversation.busy ? conversation.answer.stop() : send()));
  const showState = () => relabel(submit, ...(conversation.busy ? ["stop", "Stop"] : ["send", "Send"]));
  showState().classList.add("submit");
  conversation.addEventListener("change", showState, { signal });
  signal.addEventListener("abort", () => drafts.set(conversation.chat.id, box.value));
  drafts.delete(conversation.chat.id);

  const attach = iconButton("attach", "Attach files", () => picker.click());
  const tools = h("div.tools", attach, search, model, microphoneButton(write, signal), submit);
  return { element: h("div.composer", tray.element, box, tools, picker), options, write, attach: tray.add };
}
