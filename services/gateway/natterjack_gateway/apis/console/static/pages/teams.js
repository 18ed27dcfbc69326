import { teamColumns } from "../admin/teams.js";
import { api } from "../core/api.js";
import { h } from "../core/dom.js";
import { page, table } from "../ui/page.js";
import { emptyState, loaded } from "../ui/states.js";

async function ownTeams() {
  const teams = await api.get("/console/teams");
  return teams.length ? h("div.card", table(teamColumns, teams)) : emptyState("team", "You are in no team");
}

export default () => page("My teams", [], loaded(ownTeams));
