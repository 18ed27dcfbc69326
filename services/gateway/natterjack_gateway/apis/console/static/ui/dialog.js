import { fill, h } from "../core/dom.js";
import { button, iconButton } from "./controls.js";
import { failure } from "./states.js";

/** A modal that is removed once it closes. */
export function openDialog(title, ...content) {
  const close = () => dialog.close();
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", title),
    h("div.stack", content),
    iconButton("close", "Close", close), // last, so that the first field takes the focus
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** `submit` is given the fields' values by name. When it fails, the form says why and keeps what was typed. */
export function form(fields, buttons, submit) {
  const problem = h("div.problem");
  const onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(problem);
    try {
      await submit(Object.fromEntries(new FormData(element)));
    } catch (error) {
      fill(problem, failure(error));
    } finally {
      element.ariaBusy = null;
    }
  };
  const element = h("form.stack", { onsubmit }, fields, problem, h("div.buttons", buttons));
  return element;
}

export function formDialog(title, verb, fields, submit, look = "primary") {
  const buttons = [button("Cancel", () => dialog.close()), h(`button.button.${look}`, verb)];
  const dialog = openDialog(
    title,
    form(fields, buttons, async (values) => {
      await submit(values);
      dialog.close();
    }),
  );
  return dialog;
}

export const confirmDialog = (title, text, verb, action) => formDialog(title, verb, h("p", text), action, "danger");
