// The console's views, by the first part of the fragment. A view's module is fetched when it is first opened,
// and its default export is `({id, query, signal}) => element`; the signal ends when the user leaves.

export const VIEWS = {
  chat: { title: "Chat", symbol: "chat", group: "work", module: "../chat/view.js" },
  documents: { title: "Documents", symbol: "file", group: "work", module: "../pages/documents.js" },
  images: { title: "Images", symbol: "image", group: "work", module: "../pages/images.js" },
  project: { title: "Project", module: "../pages/project.js" },
  spending: { title: "My spending", module: "../pages/spending.js" },
  api_keys: { title: "My API keys", module: "../pages/api-keys.js" },
  my_requests: { title: "My requests", module: "../pages/requests.js" },
  my_teams: { title: "My teams", symbol: "team", group: "teams", module: "../pages/teams.js" },
  team: { title: "Team", module: "../admin/team.js" },
  system: { title: "System", symbol: "pulse", group: "admin", module: "../admin/system.js" },
  requests: { title: "Requests", symbol: "list", group: "admin", module: "../admin/requests.js" },
  models: { title: "Models", symbol: "plug", group: "admin", module: "../admin/models.js" },
  usage: { title: "Usage", symbol: "chart", group: "admin", module: "../admin/usage.js" },
  keys: { title: "Keys", symbol: "key", group: "admin", module: "../admin/keys.js" },
  users: { title: "Users", symbol: "users", group: "admin", module: "../admin/users.js" },
  teams: { title: "Teams", symbol: "team", group: "admin", module: "../admin/teams.js" },
  audit: { title: "Audit log", symbol: "clock", group: "admin", module: "../admin/audit.js" },
  alerts: { title: "Alerts", symbol: "bell", group: "admin", module: "../admin/alerts.js" },
};

export function currentRoute() {
  const [, name = "chat", id] = /^#\/(\w+)(?:\/(\d+)$)?/.exec(location.hash) ?? [];
  const query = Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));
  return { name, id: id && Number(id), query };
}

/** Shows the view anew even when its address is the current one. */
export function go(hash) {
  if (location.hash === hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = hash;
}
