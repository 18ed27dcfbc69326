// The limits that keys, users, teams and the server have in common.

import { h } from "../core/dom.js";
import { compact, euros } from "../core/format.js";
import { field, meter, select } from "../ui/controls.js";

const RATES = { rpm: "Requests a minute", tpm: "Tokens a minute", concurrency: "Requests at once" };
const SHORT_RATES = { rpm: "requests/min", tpm: "tokens/min", concurrency: "at once" };
export const PERIODS = Object.entries({ total: "Never", monthly: "Each month", weekly: "Each week", daily: "Each day" });
const PER = { total: "", monthly: " a month", weekly: " a week", daily: " a day" };

export function limitFields(holder) {
  const number = (name, range) =>
    h("input", { name, type: "number", value: holder[name], placeholder: "No limit", ...range });
  return [
    h(
      "div.side-by-side",
      field("Budget in EUR", number("budget_eur", { min: 0, step: "any" })),
      field("Budget resets", select(PERIODS, { name: "budget_period", value: holder.budget_period })),
    ),
    h(
      "div.side-by-side",
      Object.entries(RATES).map(([name, label]) => field(label, number(name, { min: 1 }))),
    ),
  ];
}

/** An empty field lifts its limit. */
export function limitsFrom(values) {
  const numbers = ["budget_eur", ...Object.keys(RATES)].map((name) => [
    name,
    values[name] ? Number(values[name]) : null,
  ]);
  return { ...Object.fromEntries(numbers), budget_period: values.budget_period };
}

export function spending({ spent_eur: spent, budget_eur: budget, budget_period: period }) {
  if (budget === null) return [euros(spent), h("small", "no budget")];
  const bar = meter(spent, budget);
  bar.classList.toggle("full", spent >= budget);
  return [`${euros(spent)} of ${euros(budget)}${PER[period]}`, bar];
}

export function rateLimits(holder) {
  const set = Object.entries(SHORT_RATES).filter(([name]) => holder[name]);
  return set.map(([name, unit]) => `${compact(holder[name])} ${unit}`).join(", ") || "None";
}

export const namesFrom = (text) =>
  text
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);

export function modelsField({ models }) {
  const input = h("input", { name: "models", value: models?.join(", "), placeholder: "All" });
  return field("Models", input, "Names, with commas between them.");
}

/** One that may use no model shows an empty field too, and saving its name must not open them all. */
export function modelsFrom(values, old) {
  const models = namesFrom(values.models);
  return models.length || old.models?.length === 0 ? models : null;
}

export const modelList = ({ models }) => (models ? models.join(", ") || "no model" : "all models");
