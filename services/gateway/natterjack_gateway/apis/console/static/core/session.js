// Who is signed in, and what the server can do for them now.

import { api } from "./api.js";

export const session = { user: null, workers: [], models: [] };

export async function refreshSession() {
  Object.assign(session, await api.get("/console/context"));
}

export const modelsFor = (task) => session.models.filter((model) => model.task === task);

export async function redeem(token) {
  await api.post("/api/auth/redeem", { token });
}

export async function signOut() {
  await api.post("/api/auth/logout");
  location.replace("/"); // a fresh page holds nothing of this user's
}
