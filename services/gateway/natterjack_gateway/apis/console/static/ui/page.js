import { h } from "../core/dom.js";
import { iconButton } from "./controls.js";

/** A view's top line. On a narrow screen it holds the button that opens the sidebar. */
export function topBar(heading, ...tools) {
  const menu = iconButton("menu", "Menu", () => dispatchEvent(new Event("menu")));
  menu.classList.add("menu");
  return h("header.top-bar", menu, heading, h("div.tools", tools));
}

export function page(title, tools, ...content) {
  return h("div.view", topBar(h("h1", title), tools), h("div.scroller", h("div.page", content)));
}

export function card(title, tools, ...content) {
  return h("section.card", { "aria-label": title }, h("header", h("h2", title), h("div.tools", tools)), content);
}

export const figure = (label, value) => h("div.figure", h("span", label), h("strong", value));

/** `columns` maps each heading to what makes its cell from a row. On a phone each row becomes a card. */
export function table(columns, rows) {
  const entries = Object.entries(columns);
  const cells = (row) => entries.map(([heading, make]) => h("td", { "data-label": heading }, h("div", make(row))));
  return h(
    "table.records",
    h(
      "thead",
      h(
        "tr",
        entries.map(([heading]) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h(
      "tbody",
      rows.map((row) => h("tr", cells(row))),
    ),
  );
}

export const twoLines = (first, second) => [h("strong", first), h("small", second)];
