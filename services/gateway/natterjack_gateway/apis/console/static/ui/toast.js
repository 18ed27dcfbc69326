import { h } from "../core/dom.js";

const SECONDS = { done: 3, error: 9 };

export function toast(text, kind = "done") {
  const [toasts, element] = [document.getElementById("toasts"), h(`div.toast.${kind}`, text)];
  toasts.append(element);
  // Shown anew, it lies above any dialog that was opened since.
  toasts.hidePopover();
  toasts.showPopover();
  setTimeout(() => element.remove(), SECONDS[kind] * 1000);
}

export function toastError(error) {
  if (error.name !== "AbortError") toast(error.message, "error");
}
