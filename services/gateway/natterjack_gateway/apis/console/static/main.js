import { url } from "./core/api.js";
import { fill } from "./core/dom.js";
import { redeem, refreshSession, session } from "./core/session.js";
import { showSignIn } from "./shell/sign-in.js";
import { failure } from "./ui/states.js";

const WELCOME = "#/welcome/";
const app = document.getElementById("app");

/** The link that `natterjack up` prints. Gives the reason when it did not work. */
async function followWelcomeLink() {
  if (!location.hash.startsWith(WELCOME)) return null;
  const token = location.hash.slice(WELCOME.length).replaceAll("/", "");
  history.replaceState(null, "", url("/"));
  try {
    await redeem(token);
    return null;
  } catch (error) {
    return error.status === 401
      ? "That link was used already, or has expired. The admin key works too."
      : error.message;
  }
}

async function start() {
  const problem = await followWelcomeLink();
  await refreshSession();
  if (!session.user) await showSignIn(app, problem);
  const userId = session.user.id;
  addEventListener("unauthenticated", async () => {
    await refreshSession();
    if (session.user?.id !== userId) location.reload();
  });
  const { showShell } = await import("./shell/shell.js");
  showShell(app);
}

// Pasted into an open tab, the link changes only the fragment.
addEventListener("hashchange", () => location.hash.startsWith(WELCOME) && location.reload());
// A file dropped beside its target would replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

start().catch((error) =>
  fill(
    app,
    failure(error, () => location.reload()),
  ),
);
