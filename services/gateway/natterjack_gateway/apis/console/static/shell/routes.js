// The console's views, by the first part of the fragment. A view's module is fetched when it is first opened,
// and its default export is `({id, signal}) => element`; the signal ends when the user leaves.

export const VIEWS = {
  chat: { title: "Chat", symbol: "chat", group: "work", module: "../chat/view.js" },
  documents: { title: "Documents", symbol: "file", group: "work", module: "../pages/documents.js" },
  images: { title: "Images", symbol: "image", group: "work", module: "../pages/images.js" },
  project: { title: "Project", module: "../pages/project.js" },
  spending: { title: "My spending", module: "../pages/spending.js" },
  api_keys: { title: "My API keys", module: "../pages/api-keys.js" },
  system: { title: "System", symbol: "pulse", group: "admin", module: "../admin/system.js" },
  models: { title: "Models", symbol: "plug", group: "admin", module: "../admin/models.js" },
  usage: { title: "Usage", symbol: "chart", group: "admin", module: "../admin/usage.js" },
  keys: { title: "Keys", symbol: "key", group: "admin", module: "../admin/keys.js" },
  users: { title: "Users", symbol: "users", group: "admin", module: "../admin/users.js" },
  alerts: { title: "Alerts", symbol: "bell", group: "admin", module: "../admin/alerts.js" },
};

export function currentRoute() {
  const [, name = "chat", id] = /^#\/(\w+)(?:\/(\d+)$)?/.exec(location.hash) ?? [];
  return { name, id: id && Number(id) };
}

/** Shows the view anew even when its address is the current one. */
export function go(hash) {
  if (location.hash === hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = hash;
}
