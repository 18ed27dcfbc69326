// The user's stored chats and projects. It sends "change" when it has read them anew.

import { api } from "../core/api.js";

class Library extends EventTarget {
  chats = [];
  projects = [];
  error = null;
  #latest = 0;

  async refresh() {
    const turn = ++this.#latest;
    const found = await Promise.all([api.get("/api/chats"), api.get("/api/projects")]).then(
      ([chats, projects]) => ({ chats, projects, error: null }),
      (error) => ({ error }),
    );
    if (turn !== this.#latest) return;
    Object.assign(this, found);
    this.dispatchEvent(new Event("change"));
  }
}

export const library = new Library();
