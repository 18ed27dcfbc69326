import { api } from "../core/api.js";
import { csv } from "../core/csv.js";
import { download, fill, h } from "../core/dom.js";
import { compact, count, day, euros } from "../core/format.js";
import { button, segmented } from "../ui/controls.js";
import { card, figure, page } from "../ui/page.js";
import { switchedOff } from "../ui/setup.js";
import { emptyState, loaded } from "../ui/states.js";
import { COLOURS, columnChart, ranking, sum } from "./charts.js";

const DAY_MILLISECONDS = 86_400_000;
const RANKED = 10;
const PERIODS = [7, 30, 90].map((days) => [days, `${days} days`]);
const MEASURES = {
  Cost: { of: (row) => row.cost_eur, format: euros },
  Tokens: { of: (row) => row.input_tokens + row.output_tokens, format: compact },
  Requests: { of: (row) => row.requests, format: compact },
};
const LABELS = { team_id: "By team", end_user: "By end user", tag: "By tag" };
const CSV_COLUMNS = "day model key_id key_name user_id requests input_tokens output_tokens cost_eur".split(" ");

/** In UTC, as usage is recorded. */
const lastDays = (length) =>
  Array.from({ length }, (_, at) =>
    new Date(Date.now() - (length - 1 - at) * DAY_MILLISECONDS).toISOString().slice(0, 10),
  );

const usageBy = (base, days, ...dimensions) =>
  api.get(`${base}/usage?since=${days[0]}&until=${days.at(-1)}${dimensions.map((name) => `&by=${name}`).join("")}`);

const keyNames = async (base) => new Map((await api.get(`${base}/keys`)).map((key) => [key.id, key.name]));

/** Pairs of a name and its total, the largest first. */
function totalsBy(rows, nameOf, measure) {
  const totals = new Map();
  for (const row of rows) totals.set(nameOf(row), (totals.get(nameOf(row)) ?? 0) + measure.of(row));
  return [...totals].filter(([, total]) => total > 0).sort(([, a], [, b]) => b - a);
}

function largest(entries, most) {
  if (entries.length <= most) return entries;
  const rest = entries.slice(most - 1);
  return [...entries.slice(0, most - 1), [`${rest.length} others`, sum(rest.map(([, value]) => value))]];
}

function charts(days, byDay, byKey, byLabel, names, measure) {
  const modelOf = (row) => row.model || "Other work";
  const models = totalsBy(byDay, modelOf, measure);
  const series = largest(models, COLOURS).map(([name]) => name);
  const columns = new Map(days.map((date) => [date, { label: day(date), values: series.map(() => 0) }]));
  for (const row of byDay.filter(measure.of)) {
    const number = series.indexOf(modelOf(row));
    columns.get(row.day).values[number < 0 ? COLOURS - 1 : number] += measure.of(row);
  }
  const keyName = (id) => (id ? (names.get(id) ?? `Deleted key ${id}`) : "Signed in, with no key");
  const keys = totalsBy(byKey, (row) => row.key_id, measure).map(([id, total]) => [keyName(id), total]);
  return [
    card("By day", h("small", "Days are in UTC"), columnChart([...columns.values()], series, measure.format)),
    h(
      "div.pair",
      card("By model", [], ranking(largest(models, RANKED), measure.format)),
      card("By key", [], ranking(largest(keys, RANKED), measure.format)),
      Object.entries(LABELS).map(([label, title], at) => {
        const totals = totalsBy(byLabel[at], (row) => row[label], measure);
        const named = totals.map(([id, total]) => [(label === "team_id" && names.get(id)) || id, total]);
        return named.length > 0 && card(title, [], ranking(largest(named, RANKED), measure.format));
      }),
    ),
  ];
}

async function report(base, teams, days, choice) {
  const wanted = [usageBy(base, days, "day", "model"), usageBy(base, days, "key_id"), keyNames(base)];
  const labels = Object.keys(LABELS).map((label) => (label === "team_id" && !teams ? [] : usageBy(base, days, label)));
  const [byDay, byKey, names, ...byLabel] = await Promise.all([...wanted, ...labels]);
  for (const team of teams ? await api.get(teams) : []) names.set(team.id, team.name);
  if (!byDay.length) {
    return emptyState("chart", "No usage recorded for this period", h("p", "A request shows here once it ends."));
  }
  const total = (name) => sum(byDay.map((row) => row[name]));
  const drawn = h("div.stack");
  const draw = (name) => fill(drawn, charts(days, byDay, byKey, byLabel, names, MEASURES[name]));
  const choose = (name) => draw((choice.measure = name));
  const measure = choice.measure ?? (total("cost_eur") ? "Cost" : "Tokens");
  const figures = h(
    "div.figures",
    figure("Cost", euros(total("cost_eur"))),
    figure("Requests", count(total("requests"))),
    figure("Input tokens", compact(total("input_tokens"))),
    figure("Output tokens", compact(total("output_tokens"))),
  );
  return [
    figures,
    segmented(
      "Measure",
      Object.keys(MEASURES).map((name) => [name, name]),
      measure,
      choose,
    ),
    draw(measure),
  ];
}

async function exportCsv(base, days) {
  const [rows, names] = await Promise.all([usageBy(base, days, "day", "model", "key_id", "user_id"), keyNames(base)]);
  const records = rows.map((row) => ({ ...row, key_name: names.get(row.key_id) }));
  download(`usage-${days[0]}-to-${days.at(-1)}.csv`, csv(CSV_COLUMNS, records), "text/csv");
}

/** `base` is the path under which `usage` and `keys` are, and `teams` the path that lists the teams. */
export function usagePart(base, teams) {
  const choice = { days: 30, measure: null };
  const content = loaded(() => report(base, teams, lastDays(choice.days), choice));
  const period = segmented("Period", PERIODS, choice.days, (days) => {
    choice.days = days;
    content.reload();
  });
  const save = button("Export CSV", () => exportCsv(base, lastDays(choice.days)), { symbol: "download" });
  return { tools: [period, save], content: [switchedOff("ledger", "New usage is not being booked"), content] };
}

export function usagePage(title, base) {
  const { tools, content } = usagePart(base, `${base}/teams`);
  return page(title, tools, content);
}

export default () => usagePage("Usage", "/admin");
