import { fill, h } from "../core/dom.js";
import { refreshSession, session } from "../core/session.js";
import { page } from "../ui/page.js";
import { emptyState, failure, loading } from "../ui/states.js";
import { currentRoute, VIEWS } from "./routes.js";
import { openSearch } from "./search.js";
import { sidebar } from "./sidebar.js";

const SLOW_MILLISECONDS = 200;

async function buildView({ name, id, query }, signal) {
  const view = Object.hasOwn(VIEWS, name) && VIEWS[name];
  document.title = view ? `${view.title} · Natterjack` : "Natterjack";
  if (!view) return page("Not found", [], emptyState("search", "There is no such page"));
  const [module] = await Promise.all([import(view.module), refreshSession()]);
  if (!session.user) location.reload();
  if (view.group === "admin" && !session.user.is_admin) {
    return page(view.title, [], emptyState("key", "This page is for admins"));
  }
  return module.default({ id, query, signal });
}

export function showShell(app) {
  const [main, side] = [h("main", { tabindex: -1 }), sidebar()];
  const skip = h("button.button.skip", { onclick: () => main.focus() }, "Skip to the content");
  const shell = h("div.shell", skip, side, h("div.shade", { onclick: () => showMenu(false) }), main);
  let visit;

  function showMenu(shown) {
    const wasShown = main.inert;
    main.inert = shell.classList.toggle("menu-open", shown);
    if (shown) side.querySelector("a").focus();
    else if (wasShown) main.focus();
  }

  async function navigate() {
    visit?.abort();
    const { signal } = (visit = new AbortController());
    const route = currentRoute();
    showMenu(false);
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    if (route.name === "welcome") return;
    const slow = setTimeout(() => signal.aborted || fill(main, loading()), SLOW_MILLISECONDS);
    const view = await buildView(route, signal).catch((error) => page("Not available", [], failure(error, navigate)));
    clearTimeout(slow);
    if (signal.aborted) return;
    fill(main, view);
    // On a phone, a focused field would raise the keyboard over what was just opened.
    const wanted = matchMedia("(pointer: fine)").matches && main.querySelector("[autofocus]");
    (wanted || main).focus();
  }

  addEventListener("hashchange", navigate);
  addEventListener("menu", () => showMenu(true));
  addEventListener("resize", () => main.inert && !main.querySelector(".menu")?.offsetParent && showMenu(false));
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") showMenu(false);
    if (event.key === "k" && (event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      if (!document.querySelector("dialog")) openSearch();
    }
  });
  fill(app, shell);
  navigate();
}
