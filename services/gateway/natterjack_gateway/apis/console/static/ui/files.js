// Taking files from the user: by a picker or by drag and drop.

import { fileForm, url } from "../core/api.js";
import { h } from "../core/dom.js";
import { session } from "../core/session.js";

/** A hidden input, for a button to click. */
export function filePicker(onFiles) {
  const onchange = () => {
    onFiles([...input.files]);
    input.value = "";
  };
  const input = h("input", { type: "file", multiple: true, hidden: true, onchange });
  return input;
}

export function acceptDrops(element, onFiles) {
  element.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    element.classList.add("dropping");
  });
  element.addEventListener("dragleave", (event) => {
    if (!element.contains(event.relatedTarget)) element.classList.remove("dropping");
  });
  element.addEventListener("drop", (event) => {
    element.classList.remove("dropping");
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    onFiles([...event.dataTransfer.files]);
  });
  return element;
}

/** Checked here too: a browser reports a refusal in the middle of an upload as a broken connection. */
export function uploadForm(file, megabytes = session.file_megabytes) {
  if (file.size > megabytes * 2 ** 20) throw new Error(`${file.name} is larger than ${megabytes} MB.`);
  return fileForm("file", file);
}

export const storedFileUrl = (objectName) => url(`/api/files/${encodeURIComponent(objectName)}`);
