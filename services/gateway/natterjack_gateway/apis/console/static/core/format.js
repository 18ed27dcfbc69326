const LOCALE = "en-GB";
const numbers = (options) => new Intl.NumberFormat(LOCALE, options).format;
const EUR = { style: "currency", currency: "EUR" };
const cents = numbers(EUR);
const fractions = numbers({ ...EUR, maximumSignificantDigits: 2 });
const moments = new Intl.DateTimeFormat(LOCALE, { dateStyle: "medium", timeStyle: "short" });
const days = new Intl.DateTimeFormat(LOCALE, { day: "numeric", month: "short", timeZone: "UTC" });
const relative = new Intl.RelativeTimeFormat(LOCALE);
const UNITS = { day: 86_400, hour: 3600, minute: 60 };

export const count = numbers({ maximumFractionDigits: 1 });
export const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 }).format;
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** One request costs far less than a cent, and must not read as free. */
export const euros = (amount) => (amount && Math.abs(amount) < 0.01 ? fractions(amount) : cents(amount));

export const moment = (timestamp) => moments.format(new Date(timestamp));
export const day = (date) => days.format(new Date(date));

export function ago(timestamp) {
  const seconds = (new Date(timestamp) - Date.now()) / 1000;
  const unit = Object.keys(UNITS).find((name) => Math.abs(seconds) >= UNITS[name]);
  if (!unit) return seconds > 1 ? "in a moment" : "just now";
  return relative.format(Math.trunc(seconds / UNITS[unit]), unit);
}

export function bytes(size) {
  if (size < 1024) return `${size} B`;
  return size < 1 << 20 ? `${count(size / 1024)} KB` : `${count(size / (1 << 20))} MB`;
}
