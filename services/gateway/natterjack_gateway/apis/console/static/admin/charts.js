import { h, svg } from "../core/dom.js";

export const COLOURS = 6;
const LABELS = 5;
const LEAST_POINTS = 12;

/** The newest value is at the right edge. */
export function sparkline(values) {
  const [most, length] = [Math.max(...values, 1), Math.max(values.length, LEAST_POINTS)];
  const points = values.map((value, at) => `${length - values.length + at},${19 - (18 * value) / most}`);
  const frame = {
    class: "sparkline",
    viewBox: `0 0 ${length - 1} 20`,
    preserveAspectRatio: "none",
    "aria-hidden": true,
  };
  return svg("svg", frame, svg("path", { d: `M0 19H${length - 1}` }), svg("polyline", { points: points.join(" ") }));
}

/** The least round number at or above `value` whose half is round too. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 4, 6, 8, 10].map((step) => step * power).find((top) => top >= value);
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Stacked columns. Each of `columns` is a `label` and one of `values` for each of `series`. */
export function columnChart(columns, series, format) {
  const top = roundUp(Math.max(...columns.map(({ values }) => sum(values))) || 2);
  const every = Math.ceil(columns.length / LABELS);
  const column = ({ label, values }, at) => {
    const parts = values.map((value, number) => value && `${series[number]}: ${format(value)}`).filter(Boolean);
    const title = [`${label}: ${format(sum(values))}`, ...parts].join("\n");
    return h(
      "div.column",
      { title, role: "img", "aria-label": title },
      values.map((value, number) => value > 0 && h(`span.series-${number}`, { "--share": value / top })),
      (columns.length - 1 - at) % every === 0 && h("small", label),
    );
  };
  return [
    h(
      "div.chart",
      h(
        "div.axis",
        [top, top / 2, 0].map((tick) => h("small", format(tick))),
      ),
      h("div.plot", columns.map(column)),
    ),
    h(
      "ul.legend",
      series.map((name, number) => h("li", h(`span.series-${number}`), name)),
    ),
  ];
}

/** `entries` are pairs of a name and a value, the largest first. */
export function ranking(entries, format) {
  if (!entries.length) return h("p.muted", "None in this period.");
  const most = Math.max(...entries.map(([, value]) => value));
  const bar = ([name, value]) =>
    h("li", h("span", { title: name }, name), h("strong", format(value)), h("span.meter", { "--share": value / most }));
  return h("ul.ranking", entries.map(bar));
}
