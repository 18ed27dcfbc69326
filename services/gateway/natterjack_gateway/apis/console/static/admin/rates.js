// Rates, from counters that are read now and then.

const KEPT_READINGS = 60;

export class Rates {
  #counters = new Map();

  /** Gives the counter's rates for each second, oldest first. One that fell was restarted, and starts anew. */
  read(name, total, seconds = performance.now() / 1000) {
    const last = this.#counters.get(name);
    const rates = last ? [...last.rates, Math.max(total - last.total, 0) / (seconds - last.seconds)] : [];
    this.#counters.set(name, { total, seconds, rates: rates.slice(-KEPT_READINGS) });
    return this.#counters.get(name).rates;
  }
}
