import { keysPage } from "../admin/keys.js";

const NOTE =
  "A key acts as you: it can read your chats, and what it uses counts against your own and your team's budget and limits. " +
  "The limits that you give it come on top of those.";

const SOURCE = {
  base: "/console/keys",
  teams: "/console/teams",
  teamless: "The first that I joined",
  requestsOf: (key) => `#/my_requests?key_id=${key.id}`,
};

export default () => keysPage("My API keys", SOURCE, NOTE);
