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

/** The arrow keys move between the `input` and the `results`' links or buttons, and Enter takes the first. */
export function searchDialog(title, input, results) {
  const dialog = openDialog(title, input, results);
  dialog.addEventListener("keydown", (event) => {
    const stops = [input, ...results.querySelectorAll(".results > *")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && event.target === input) stops[1]?.click();
    else if (event.key === "Escape") dialog.close(); // a search field would only be emptied
    else if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else return;
    event.preventDefault();
  });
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
