import { api, fullUrl, withQuery } from "../core/api.js";
import { h, outsideLink } from "../core/dom.js";
import { counted } from "../core/format.js";
import { codeBlock } from "../markdown/code.js";
import { badge, button, iconButton, segmented, when } from "../ui/controls.js";
import { openDialog } from "../ui/dialog.js";
import { card, page, twoLines } from "../ui/page.js";
import { switchedOff } from "../ui/setup.js";
import { emptyState, loaded } from "../ui/states.js";
import { toast } from "../ui/toast.js";
import { PAGE_ROWS, pagedTable } from "./paging.js";

const NOTIFICATIONS = "/admin/alerts/notifications";
const TONES = new Map(Object.entries({ critical: "bad", error: "bad", warning: "warn" }));
const STATUSES = Object.entries({ "": "All", firing: "Firing", resolved: "Resolved" });
const STATES = Object.entries({ failed: "Failed", pending: "Pending", sent: "Sent" });

async function showConnection() {
  const { token } = await api.get("/admin/alerts/token");
  const receiver = `receivers:
  - name: natterjack
    webhook_configs:
      - url: ${fullUrl("/webhooks/prometheus")}
        http_config:
          authorization:
            credentials: ${JSON.stringify(token)}`;
  const route = '[[alerts.routes]]\nmatch = { severity = "critical" }\nnotify = ["env:SLACK_URL"]  # any Apprise URL';
  openDialog(
    "Connect Alertmanager",
    h("p", "Add this receiver to alertmanager.yml:"),
    codeBlock(receiver, "yaml"),
    h("p", "Then say in natterjack.toml where alerts go:"),
    codeBlock(route, "toml"),
  );
}

function describe({ name, annotations, links }) {
  const text = annotations.summary ?? annotations.description ?? annotations.message;
  const anchors = Object.entries(links).map(([title, url]) => outsideLink(url, title));
  return [twoLines(name, text), h("small.link-row", anchors)];
}

function labels(alert) {
  const others = Object.entries(alert.labels).filter(([name]) => !["alertname", "severity"].includes(name));
  return h(
    "div.labels",
    others.map(([name, value]) => h("code", `${name}=${value}`)),
  );
}

function alertTable(status) {
  const columns = {
    Alert: describe,
    Status: (alert) => (alert.status === "firing" ? badge("Firing", "bad") : badge("Resolved", "good")),
    Severity: ({ severity }) => severity && badge(severity, TONES.get(severity)),
    Labels: labels,
    Received: (alert) => when(alert.received_at),
  };
  const fetchPage = (before) => api.get(withQuery("/admin/alerts", { status, before, limit: PAGE_ROWS }));
  const none = emptyState("bell", "No alerts", h("p", "What Alertmanager sends is listed here."));
  return pagedTable(columns, fetchPage, none);
}

function notificationTable(state, reload) {
  async function resend(path) {
    await api.post(`${NOTIFICATIONS}/${path}`);
    toast("Queued to be sent again.");
    await reload();
  }

  const columns = {
    Notification: ({ title, destination }) => twoLines(title, destination),
    Attempts: ({ attempts, last_error }) => [counted(attempts, "attempt"), h("small", last_error)],
    Received: ({ received_at }) => when(received_at),
    Actions: ({ id }) =>
      state !== "sent" &&
      h(
        "div.tools",
        button("Resend", () => resend(`${id}/resend`)),
      ),
  };
  const fetchPage = (before) => api.get(withQuery(NOTIFICATIONS, { state, before, limit: PAGE_ROWS }));
  const none = h("p.muted", `No ${state} notifications.`);
  const all = h(
    "div.buttons",
    button("Resend all that failed", () => resend("resend")),
  );
  return pagedTable(columns, fetchPage, none).then((rows) => [rows, state === "failed" && rows !== none && all]);
}

/** A card whose switch chooses what `build(choice, reload)` lists. */
function filteredCard(title, choices, build) {
  let [[chosen]] = choices;
  const content = loaded((reload) => build(chosen, reload));
  const choose = (choice) => {
    chosen = choice;
    content.reload();
  };
  const tools = [segmented(title, choices, chosen, choose), iconButton("again", "Refresh", content.reload)];
  return card(title, tools, content);
}

export default function alertsView() {
  return page(
    "Alerts",
    button("Connect", showConnection, { symbol: "plug" }),
    switchedOff("alerting", "Alerts are not being delivered"),
    filteredCard("Notifications", STATES, notificationTable),
    filteredCard("History", STATUSES, alertTable),
  );
}
