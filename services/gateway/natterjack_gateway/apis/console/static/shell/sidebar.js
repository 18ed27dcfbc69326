import { library } from "../chat/library.js";
import { fill, h } from "../core/dom.js";
import { session } from "../core/session.js";
import { newProject } from "../pages/project.js";
import { button, iconButton, logo } from "../ui/controls.js";
import { icon } from "../ui/icons.js";
import { failure, loading } from "../ui/states.js";
import { openAccount } from "./account.js";
import { currentRoute, go, VIEWS } from "./routes.js";
import { openSearch } from "./search.js";

const CHATS_AT_ONCE = 50;

function link(href, title, symbol) {
  const onclick = (event) => {
    if (location.hash === href && !event.ctrlKey && !event.metaKey) go(href);
  };
  return h("a", { href, onclick }, symbol && icon(symbol), h("span", { dir: "auto" }, title));
}

const chatLink = (chat) => link(`#/chat/${chat.id}`, chat.title);

function viewLinks(group) {
  const views = Object.entries(VIEWS).filter(([, view]) => view.group === group);
  return views.map(([name, view]) => link(`#/${name}`, name === "chat" ? "New chat" : view.title, view.symbol));
}

export function sidebar() {
  const { name, email, is_admin, has_team } = session.user;
  const stored = h("nav.stored", { "aria-label": "Projects and chats" }, loading());
  const element = h(
    "aside.sidebar",
    h("header", h("div.brand", logo(), "Natterjack"), iconButton("search", "Search chats", openSearch)),
    h(
      "div.links",
      h("nav", { "aria-label": "Work" }, viewLinks("work"), has_team && viewLinks("teams")),
      is_admin && h("nav", { "aria-label": "Admin" }, h("h2", "Admin"), viewLinks("admin")),
      stored,
    ),
    h(
      "button.account",
      { onclick: openAccount, "aria-label": `Account of ${name || email}` },
      h("span.avatar", [...(name || email || "?")][0]),
      h("span", name || email),
      icon("sliders"),
    ),
  );
  let shownChats = CHATS_AT_ONCE;

  function markCurrent() {
    const { name, id } = currentRoute();
    const current = `#/${name}${id ? `/${id}` : ""}`;
    for (const each of element.querySelectorAll("a")) each.ariaCurrent = each.hash === current ? "page" : null;
  }

  function showMore() {
    shownChats += CHATS_AT_ONCE;
    showStored();
  }

  function showStored() {
    const { chats, projects, error } = library;
    const [pinned, others] = [true, false].map((wanted) => chats.filter((chat) => chat.isStarred === wanted));
    const focused = stored.querySelector("a:focus")?.hash;
    fill(
      stored,
      error && failure(error, () => library.refresh()),
      h("h2", "Projects", iconButton("plus", "New project", newProject)),
      projects.map((project) => link(`#/project/${project.id}`, project.title, "folder")),
      pinned.length > 0 && [h("h2", "Pinned"), pinned.map(chatLink)],
      h("h2", "Chats"),
      others.slice(0, shownChats).map(chatLink),
      others.length > shownChats && button("Show older", showMore),
      !chats.length && !error && h("small", "Your chats will be kept here."),
    );
    markCurrent();
    if (focused) stored.querySelector(`[href="${focused}"]`)?.focus();
  }

  library.addEventListener("change", showStored);
  addEventListener("hashchange", markCurrent);
  addEventListener("visibilitychange", () => document.hidden || library.refresh());
  library.refresh();
  return element;
}
