const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;

/** A spreadsheet runs a text that begins like a formula, quoted or not, unless an apostrophe comes first. */
function cell(value) {
  if (typeof value === "number") return value.toFixed(9).replace(/\.?0+$/, "");
  const text = value ?? "";
  return `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

/** The byte order mark makes Excel read it as UTF-8. */
export function csv(columns, records) {
  const rows = [columns, ...records.map((record) => columns.map((column) => record[column]))];
  return `\ufeff${rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("")}`;
}
