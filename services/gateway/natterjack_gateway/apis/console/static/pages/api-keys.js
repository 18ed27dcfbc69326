import { keysPage } from "../admin/keys.js";

const NOTE =
  "A key acts as you: it can read your chats, and what it uses counts against your own budget and limits. " +
  "The limits that you give it come on top of those.";

export default () => keysPage("My API keys", { base: "/console/keys", editable: false }, NOTE);
