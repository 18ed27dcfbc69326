import { api, url } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { redeem, refreshSession, session } from "../core/session.js";
import { field, logo } from "../ui/controls.js";
import { form } from "../ui/dialog.js";
import { notice } from "../ui/states.js";

export const emailField = (autocomplete = "username") =>
  field("Email", h("input", { name: "email", inputmode: "email", required: true, maxlength: 254, autocomplete }));

const secret = (name, attributes) => h("input", { name, type: "password", required: true, ...attributes });

export const passwordField = (label, name) => field(label, secret(name, { autocomplete: "current-password" }));

export const newPasswordField = (label, name) =>
  field(label, secret(name, { minlength: 8, autocomplete: "new-password" }), "At least 8 characters.");

const WAYS = {
  password: {
    title: "Sign in",
    offer: "Sign in with a password",
    fields: () => [emailField(), passwordField("Password", "password")],
    submit: (values) => api.post("/api/auth/login", values),
  },
  signUp: {
    title: "Create an account",
    offer: "Create an account",
    fields: () => [emailField(), newPasswordField("Password", "password")],
    submit: (values) => api.post("/api/auth/signup", values),
  },
  adminKey: {
    title: "Sign in as the admin",
    offer: "Use the admin key",
    fields: () => field("Admin key", secret("key"), "It is NATTERJACK_ADMIN_KEY, or admin_key in the data folder."),
    async submit({ key }) {
      if (!/^[ -~]+$/.test(key.trim())) throw new Error("That is not an admin key.");
      const headers = { Authorization: `Bearer ${key.trim()}` };
      await redeem((await api.post("/admin/sign-in-token", {}, { headers })).token);
    },
  },
};

const providerButton = (name) =>
  h("div.buttons", h("a.button", { href: url("/auth/oidc/login") }, `Continue with ${name}`));

const PROVIDER_ONLY = { title: "Sign in", offer: "Use single sign-on" };

/** Resolves once someone is signed in. */
export function showSignIn(app, problem) {
  const provider = session.single_sign_on;
  const open = [
    session.password_sign_in ? WAYS.password : provider && PROVIDER_ONLY,
    session.signup_open && WAYS.signUp,
    WAYS.adminKey,
  ].filter(Boolean);
  return new Promise((resolve) => {
    function show(way, warning) {
      const submit = async (values) => {
        await way.submit(values);
        await refreshSession();
        if (!session.user) throw new Error("This browser refused the session's cookie. Allow cookies for this site.");
        resolve();
      };
      const others = open.filter((each) => each !== way);
      const panel = h(
        "div.card.stack",
        h("h1", way.title),
        warning && notice("warn", warning),
        provider && way === open[0] && providerButton(provider),
        way.fields && form(way.fields(), h("button.button.primary", "Continue"), submit),
      );
      const offers = others.map((other) => h("button.link", { onclick: () => show(other) }, other.offer));
      fill(app, h("main.sign-in", h("div.brand", logo(), "Natterjack"), panel, h("div.offers", offers)));
      (app.querySelector("input") ?? app.querySelector("a")).focus();
    }
    show(open[0], problem);
  });
}
