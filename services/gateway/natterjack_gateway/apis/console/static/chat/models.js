// Choosing the model that answers.

import { fill, h } from "../core/dom.js";
import { compact, counted, euros } from "../core/format.js";
import { recall, remember } from "../core/memory.js";
import { modelsFor, refreshSession } from "../core/session.js";
import { searchDialog } from "../ui/dialog.js";
import { icon } from "../ui/icons.js";

const LISTED = 100;

function details({ providers, down, context_tokens: context, input_price: input, output_price: output }) {
  const price = (input || output) && `${euros(input)} in and ${euros(output)} out, for a million tokens`;
  const size = context && `${compact(context)} tokens of context`;
  return [providers.join(", "), down && "failing", size, price].filter(Boolean).join(" · ");
}

function openModels(chosen, choose) {
  const [input, list] = [h("input", { type: "search", placeholder: "Search", "aria-label": "Model or provider" }), h("div.stack")];
  const dialog = searchDialog("Choose a model", input, list);
  let withDown = false;

  function row(model) {
    const onclick = () => {
      choose(model.name);
      dialog.close();
    };
    const attributes = { onclick, "aria-current": model.name === chosen && "true" };
    return h("button", attributes, h("strong", model.name), h("small", details(model)));
  }

  function showDown() {
    withDown = true;
    show();
    input.focus();
  }

  function show() {
    const words = input.value.toLowerCase().split(/\s+/);
    const matches = (model) => words.every((word) => `${model.name} ${model.providers}`.toLowerCase().includes(word));
    const all = modelsFor("chat").filter(matches);
    const found = all.filter((model) => withDown || !model.down);
    // A provider counts as failing until it next answers, so there must be a way to try it.
    const offer = `Show ${counted(all.length - found.length, "model")} whose provider is failing`;
    fill(
      list,
      found.length ? h("div.results", found.slice(0, LISTED).map(row)) : h("small", "No usable model matches."),
      found.length > LISTED && h("small", `There are ${found.length - LISTED} more. Type to find them.`),
      found.length < all.length && h("button.link", { onclick: showDown }, offer),
    );
  }

  input.addEventListener("input", show);
  show();
}

/** A button whose `value` is the model's name. It never moves off a failing model: who gets a chat is the user's choice. */
export function modelPicker(lastModel) {
  const models = modelsFor("chat");
  const known = [lastModel, recall("model")].find((name) => models.some((model) => model.name === name));
  const control = h("button.model", { type: "button", "aria-haspopup": "dialog" });

  function show(name) {
    Object.assign(control, { value: name, ariaLabel: `Model: ${name || "none"}` });
    return fill(control, h("span", name || "No model"), icon("down"));
  }

  function choose(name) {
    remember("model", name);
    show(name);
  }

  control.addEventListener("click", async () => {
    await refreshSession().catch(() => {}); // the last list will do
    if (!document.querySelector("dialog")) openModels(control.value, choose);
  });
  return show(known ?? models[0]?.name ?? "");
}
