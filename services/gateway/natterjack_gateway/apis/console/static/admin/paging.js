import { fill, h } from "../core/dom.js";
import { button } from "../ui/controls.js";
import { table } from "../ui/page.js";

export const PAGE_ROWS = 100;

/** A table with a button for more. `fetchPage` is given the id of the last row so far. */
export async function pagedTable(columns, fetchPage, whenEmpty) {
  const element = h("div.stack");
  let rows = [];

  async function more() {
    const page = await fetchPage(rows.at(-1)?.id);
    rows = [...rows, ...page];
    fill(element, table(columns, rows), page.length === PAGE_ROWS && button("Show more", more));
  }

  await more();
  return rows.length ? element : whenEmpty;
}
