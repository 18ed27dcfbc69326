// Who is signed in, and what the server can do for them now.

import { api, url } from "./api.js";
import { remember } from "./memory.js";

export const session = { user: null, workers: [], models: [] };

export async function refreshSession() {
  Object.assign(session, await api.get("/console/context"));
}

export const modelsFor = (task) => session.models.filter((model) => model.task === task);

export const draftsName = () => `drafts.${session.user.id}`;

export async function redeem(token) {
  await api.post("/api/auth/redeem", { token });
}

export async function signOut() {
  await api.post("/api/auth/logout");
  remember(draftsName(), null);
  location.replace(url("/")); // a fresh page holds nothing of this user's
}
