// What this browser remembers: choices and unsent drafts, never a stored question or an answer.

const PREFIX = "natterjack.";
const unsaved = new Map(); // for a browser whose storage is off or full

export function recall(name) {
  if (unsaved.has(name)) return unsaved.get(name);
  try {
    return JSON.parse(localStorage.getItem(PREFIX + name));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(PREFIX + name, JSON.stringify(value));
    unsaved.delete(name);
  } catch {
    unsaved.set(name, value);
  }
}

/** A table under one name, which keeps its `most` newest entries. `name` is a function, as it may hold a user's id. */
export function rememberedTable(name, most) {
  const read = () => new Map(recall(name()) ?? []);
  const write = (key, value) => {
    const table = read();
    table.delete(key);
    if (value) table.set(key, value);
    remember(name(), [...table].slice(-most));
  };
  return { read, get: (key) => read().get(key), set: write, delete: (key) => write(key, null) };
}
