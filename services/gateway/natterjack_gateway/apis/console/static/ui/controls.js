import { url } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { ago, moment } from "../core/format.js";
import { icon } from "./icons.js";
import { toastError } from "./toast.js";

/** A click handler that runs once at a time and shows its failure. Disabling the button would drop its focus. */
export function once(action) {
  return async ({ currentTarget: control }) => {
    if (control.ariaBusy) return;
    control.ariaBusy = "true";
    try {
      await action(control);
    } catch (error) {
      toastError(error);
    } finally {
      control.ariaBusy = null;
    }
  };
}

/** `look` is "primary", "danger" or "plain". */
export function button(text, action, { symbol, look = "plain" } = {}) {
  return h(`button.button.${look}`, { type: "button", onclick: once(action) }, symbol && icon(symbol), text);
}

export function iconButton(symbol, label, action) {
  return relabel(h("button.icon-button", { type: "button", onclick: once(action) }), symbol, label);
}

export function relabel(control, symbol, label) {
  control.title = control.ariaLabel = label;
  return fill(control, icon(symbol));
}

export function copyButton(label, getText) {
  return iconButton("copy", label, async (control) => {
    if (!navigator.clipboard) throw new Error("Browsers allow copying only on HTTPS or localhost. Select the text.");
    await navigator.clipboard.writeText(getText());
    relabel(control, "check", "Copied");
    setTimeout(() => relabel(control, "copy", label), 1500);
  });
}

export function field(label, control, hint) {
  return h("div.field", h("label", h("span", label), control), hint && h("small", hint));
}

/** `options` are pairs of a value and its text. */
export function select(options, attributes) {
  return h(
    "select",
    attributes,
    options.map(([value, text]) => h("option", { value }, text)),
  );
}

let radioGroups = 0;

/** Radio buttons that look like one switch, so the arrow keys work. */
export function segmented(label, options, chosen, onChoose) {
  const name = `group-${++radioGroups}`;
  const choice = ([value, text]) => {
    const onchange = () => onChoose(value);
    return h("label", h("input", { type: "radio", name, checked: value === chosen, onchange }), text);
  };
  return h("div.segmented", { role: "radiogroup", "aria-label": label }, options.map(choice));
}

/** `tone` is "good", "warn", "bad" or "neutral". */
export const badge = (text, tone = "neutral") => h(`span.badge.${tone}`, text);

export const meter = (part, whole) => h("span.meter", { "--share": whole ? Math.min(part / whole, 1) : 0 });

export const when = (timestamp) => h("time", { datetime: timestamp, title: moment(timestamp) }, ago(timestamp));

export const logo = () => h("img.logo", { src: url("/console/static/icon.svg"), alt: "" });
