// The live picture: gateway, queues and workers, and the providers behind them.

import { api } from "../core/api.js";
import { fill, h } from "../core/dom.js";
import { compact, count, counted, euros } from "../core/format.js";
import { session } from "../core/session.js";
import { badge, meter } from "../ui/controls.js";
import { openDialog } from "../ui/dialog.js";
import { card, page, table, twoLines } from "../ui/page.js";
import { workerSteps } from "../ui/setup.js";
import { failure, loading } from "../ui/states.js";
import { sparkline } from "./charts.js";
import { Rates } from "./rates.js";

const POLL_SECONDS = 2;

const perSecond = (rates) => (rates.length ? `${count(rates.at(-1))}/s` : "–");
const reading = (label, value) => h("div.reading", h("strong", value), h("small", label));
const failures = (label, number, href) =>
  h(
    `a.reading${number && label === "failed" ? ".bad" : ""}`,
    { href },
    h("strong", compact(number)),
    h("small", label),
  );
const health = (name, isUp) => h("div.spread", name, isUp ? badge("Up", "good") : badge("Down", "bad"));

function gatewayNode({ gateway, open_jobs, checks }, rates) {
  // Behind a load balancer each reading may be another replica's.
  const requests = rates.read(gateway.node, gateway.requests);
  return [
    h("div", twoLines("Gateway", `${gateway.node} · ${gateway.version}`)),
    sparkline(requests),
    h(
      "div.readings",
      reading("rate", perSecond(requests)),
      reading("open jobs", compact(open_jobs)),
      reading("requests", compact(gateway.requests)),
      failures("refused", gateway.refused, "#/requests?status=4xx"),
      failures("failed", gateway.failed, "#/requests?status=5xx"),
    ),
    health("NATS", checks.nats),
    health("Database", checks.database),
  ];
}

/** A queue and its workers. It is updated in place, so that its wires keep moving and its button keeps the focus. */
function lane(kind) {
  const [queue, worker] = [h("div.node.queue"), h("div.node.worker")];
  const explain = () => openDialog(`Turn on ${kind}`, workerSteps(kind));
  const [name, state, work] = [h("strong", kind), h("small"), h("div.work")];
  const turnOn = h("button.link", { onclick: explain }, "Turn on");
  fill(worker, h("div", name, state), work, turnOn);
  const element = h("div.lane", { role: "group", "aria-label": kind }, h("span.wire"), queue, h("span.wire"), worker);
  element.show = (status, rates) => {
    const { alive, slots, busy, done, failed, queue_depth: depth, queue_oldest_seconds: oldest } = status;
    const jobs = rates.read(kind, done);
    element.classList.toggle("off", !alive);
    element.classList.toggle("flowing", busy > 0 || jobs.at(-1) > 0);
    queue.classList.toggle("waiting", depth > 0);
    fill(queue, h("strong", compact(depth)), h("small", depth ? `oldest ${count(oldest)} s` : "queued"));
    state.textContent = alive ? counted(alive, "worker") : "not running";
    turnOn.hidden = alive > 0;
    work.hidden = !alive;
    // A worker with no slots reads a log in batches, and may have no jobs to count.
    if (!slots && !done) return fill(work, h("small.remark", "Reads its queue in batches"));
    fill(
      work,
      sparkline(jobs),
      reading("rate", perSecond(jobs)),
      slots ? reading(["busy", meter(busy, slots)], `${compact(busy)} / ${compact(slots)}`) : h("span"),
      reading("done", compact(done)),
      failures("failed", failed, kind === "alerting" ? "#/alerts" : `#/requests?failed=true&worker=${kind}`),
    );
  };
  return element;
}

function providerTable(providers) {
  if (!providers.length) return h("p.muted", "No remote provider is in use. Add one to natterjack.toml.");
  const modelsOf = (provider) => session.models.filter((model) => model.providers.includes(provider.name));
  return table(
    {
      Provider: ({ name }) => h("strong", name),
      Health: ({ healthy, detail }) => [
        healthy ? badge("Healthy", "good") : badge("Failing", "bad"),
        h("small", detail),
      ],
      Models: (provider) => count(modelsOf(provider).length),
    },
    providers,
  );
}

function modelTable() {
  if (!session.models.length) return h("p.muted", "No worker serves a model.");
  const price = ({ input_price: input, output_price: output }) =>
    input || output ? `${euros(input)} in, ${euros(output)} out` : "–";
  return table(
    {
      Model: ({ name, providers }) => twoLines(name, providers.join(", ")),
      Task: ({ task }) => task,
      "Price of 1M tokens": price,
    },
    session.models.toSorted((a, b) => a.task.localeCompare(b.task)),
  );
}

export default function systemView({ signal }) {
  const [rates, lanes] = [new Rates(), new Map()];
  const [state, problem, gateway] = [h("span"), h("div.problem"), h("div.node.gateway", loading())];
  const [laneList, providers] = [h("div.lanes"), h("div", loading())];

  function show(status) {
    const focused = document.activeElement.closest("a.reading")?.hash;
    fill(gateway, gatewayNode(status, rates));
    for (const worker of status.workers) {
      if (!lanes.has(worker.kind)) lanes.set(worker.kind, laneList.appendChild(lane(worker.kind)));
      lanes.get(worker.kind).show(worker, rates);
    }
    fill(providers, providerTable(status.providers));
    if (focused) document.querySelector(`a.reading[href="${focused}"]`)?.focus();
  }

  async function poll() {
    try {
      if (!document.hidden) show(await api.get("/admin/status", { signal }));
      fill(state, badge("Live", "good"));
      fill(problem);
    } catch (error) {
      fill(state, badge("Out of date", "bad"));
      if (problem.textContent !== error.message) fill(problem, failure(error));
    }
    setTimeout(() => signal.aborted || poll(), POLL_SECONDS * 1000);
  }

  poll();
  return page(
    "System",
    state,
    problem,
    h("section.flow", { "aria-label": "Gateway, queues and workers" }, gateway, laneList),
    h(
      "div.pair",
      card("Providers", [], providers),
      card("Models", [], h("div.bounded", { tabindex: 0 }, modelTable())),
    ),
  );
}
