import { api, withQuery } from "../core/api.js";
import { debounced, h } from "../core/dom.js";
import { counted, euros } from "../core/format.js";
import { emailField, newPasswordField } from "../shell/sign-in.js";
import { badge, button, field, iconButton, select, when } from "../ui/controls.js";
import { confirmDialog, formDialog } from "../ui/dialog.js";
import { page, twoLines } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";
import { limitFields, limitsFrom, spending } from "./limits.js";
import { PAGE_ROWS, pagedTable } from "./paging.js";

const BUILT_IN_ADMIN = 1;
const ROLES = Object.entries({ user: "User", admin: "Admin" });
const STATES = Object.entries({ active: "Active", disabled: "Disabled" });

const nameOf = (user) => user.email ?? (user.name || `User ${user.id}`);
const roleField = (role) => field("Role", select(ROLES, { name: "role", value: role }));

function actions(user, reload) {
  const path = `/admin/users/${user.id}`;

  function edit() {
    const state = select(STATES, { name: "state", value: user.disabled ? "disabled" : "active" });
    const fields = [
      field("Name", h("input", { name: "name", value: user.name, maxlength: 200 })),
      h("div.side-by-side", roleField(user.role), field("State", state)),
      limitFields(user),
    ];
    formDialog(`Edit ${nameOf(user)}`, "Save", fields, ({ name, role, state, ...limits }) =>
      api.patch(path, { name, role, disabled: state === "disabled", ...limitsFrom(limits) }).then(reload),
    );
  }

  function grant() {
    const amount = h("input", { name: "amount", type: "number", min: 0, step: "any", required: true });
    const hint =
      user.credits_eur === null
        ? "They have no cap now, and will have this much left."
        : "It is added to their budget.";
    formDialog(`Credits for ${nameOf(user)}`, "Grant", field("Amount in EUR", amount, hint), (values) =>
      api.post(`${path}/credits`, { amount_eur: Number(values.amount) }).then(reload),
    );
  }

  const reset = () =>
    formDialog(`New password for ${nameOf(user)}`, "Set", newPasswordField("Password", "password"), (values) =>
      api.post(`${path}/password`, values),
    );
  const warning = "Their keys, chats and files are deleted for good. Their usage records are kept.";
  const remove = () => confirmDialog(`Delete ${nameOf(user)}?`, warning, "Delete", () => api.delete(path).then(reload));
  return h(
    "div.tools",
    user.signs_in_by === "password" && iconButton("key", "Reset password", reset),
    iconButton("coin", "Grant credits", grant),
    iconButton("edit", "Edit", edit),
    iconButton("trash", "Delete", remove),
  );
}

function kindOf(user) {
  if (user.id === BUILT_IN_ADMIN) return "the admin key";
  return { password: user.name, issuer: "from an outside issuer", key: "an API key's own account" }[user.signs_in_by];
}

export default function usersView() {
  const filter = h("input", {
    type: "search",
    maxlength: 254,
    placeholder: "Find by email",
    "aria-label": "Find by email",
  });
  const content = loaded((reload) => {
    const columns = {
      User: (user) => twoLines(nameOf(user), kindOf(user)),
      Role: (user) =>
        user.disabled ? badge("Disabled", "bad") : user.role === "admin" ? badge("Admin", "good") : badge("User"),
      Spent: spending,
      "Credits left": (user) => (user.credits_eur === null ? "No cap" : euros(user.credits_eur)),
      "Last used": (user) => [
        user.last_used ? when(user.last_used) : "Never",
        h("small", counted(user.requests, "request")),
      ],
      Actions: (user) => user.id !== BUILT_IN_ADMIN && actions(user, reload),
    };
    const fetchPage = (after) =>
      api.get(withQuery("/admin/users", { email: filter.value.trim(), after, limit: PAGE_ROWS }));
    return pagedTable(columns, fetchPage, emptyState("users", "No user matches"));
  });
  filter.addEventListener("input", debounced(content.reload));

  function create() {
    const fields = [emailField("off"), newPasswordField("Password", "password"), roleField(), limitFields({})];
    formDialog("New user", "Create", fields, ({ email, password, role, ...limits }) =>
      api.post("/admin/users", { email, password, role, ...limitsFrom(limits) }).then(content.reload),
    );
  }

  return page(
    "Users",
    [filter, button("New user", create, { symbol: "plus", look: "primary" })],
    h("div.card", content),
  );
}
