// What a part shows while it has nothing else: loading, empty, failed or switched off.

import { fill, h } from "../core/dom.js";
import { button } from "./controls.js";
import { icon } from "./icons.js";

export const loading = (text = "Loading…") => h("div.loading", { role: "status" }, h("span.spinner"), text);

export function emptyState(symbol, title, ...details) {
  return h("div.empty", h("span.emblem", icon(symbol)), h("h2", title), details);
}

/** `tone` is "warn" or "bad". */
export function notice(tone, text, ...actions) {
  return h(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "note" }, icon("alert"), h("p", text), actions);
}

export const failure = (error, retry) => notice("bad", error.message, retry && button("Try again", retry));

/** An element that `build(reload)` fills. Its `reload()` keeps the old content until the new has come. */
export function loaded(build) {
  const element = h("div.loaded", loading());
  let latest = 0;
  element.reload = async () => {
    const turn = ++latest;
    const content = await build(element.reload).catch((error) => failure(error, element.reload));
    if (turn !== latest) return;
    const hadFocus = element.contains(document.activeElement);
    fill(element, content);
    if (hadFocus) element.closest("[tabindex]")?.focus({ preventScroll: true });
  };
  element.reload();
  return element;
}
