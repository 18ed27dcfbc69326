import { exportAllChats } from "../chat/export.js";
import { api, url } from "../core/api.js";
import { h } from "../core/dom.js";
import { euros } from "../core/format.js";
import { refreshSession, session, signOut } from "../core/session.js";
import { currentTheme, setTheme } from "../core/theme.js";
import { button, segmented } from "../ui/controls.js";
import { formDialog, openDialog } from "../ui/dialog.js";
import { icon } from "../ui/icons.js";
import { figure } from "../ui/page.js";
import { loaded } from "../ui/states.js";
import { toast } from "../ui/toast.js";
import { newPasswordField, passwordField } from "./sign-in.js";

const THEMES = Object.entries({ system: "System", light: "Light", dark: "Dark" });

function changePassword() {
  const fields = [
    passwordField("Current password", "currentPassword"),
    newPasswordField("New password", "newPassword"),
  ];
  formDialog("Change password", "Change", fields, async (values) => {
    await api.post("/api/auth/change-password", values);
    toast("The password is changed, and your other logins have ended.");
  });
}

async function balance() {
  await refreshSession();
  const { spent_eur, credits_eur } = session.user;
  const left = credits_eur === null ? "No cap" : euros(credits_eur);
  return h("div.figures", figure("Spent", euros(spent_eur)), figure("Credits left", left));
}

export function openAccount() {
  const { email, name, has_password } = session.user;
  const close = () => dialog.close();
  const dialog = openDialog(
    email ?? name,
    loaded(balance),
    h("div.spread", "Theme", segmented("Theme", THEMES, currentTheme(), setTheme)),
    h(
      "div.side-by-side",
      h("a.button", { href: "#/spending", onclick: close }, icon("chart"), "My spending"),
      h("a.button", { href: "#/api_keys", onclick: close }, icon("key"), "My API keys"),
    ),
    h("a.button", { href: "#/my_requests", onclick: close }, icon("list"), "My requests"),
    h(
      "div.side-by-side",
      button("Export all chats", exportAllChats, { symbol: "download" }),
      h("a.button", { href: url("/docs"), target: "_blank" }, icon("code"), "API"),
    ),
    h(
      "div.buttons",
      has_password && button("Change password", changePassword),
      button("Sign out", signOut, { symbol: "leave" }),
    ),
  );
}
