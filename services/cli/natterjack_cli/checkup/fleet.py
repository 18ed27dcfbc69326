"""NATS, the workers on it, and the gateway."""

import asyncio
from collections.abc import AsyncIterator, Iterator

from natterjack_bus import Bus, Client
from natterjack_bus.link import NoReply
from natterjack_bus.log_watch import describe
from natterjack_cli.checkup.finding import Finding
from natterjack_cli.gateway_client import fetch_json
from natterjack_cli.options import gateway_url
from natterjack_cli.workers import is_installed
from natterjack_contracts import subjects
from natterjack_contracts.catalog import WORKER_FOR_TASK, WORKER_KINDS
from natterjack_contracts.errors import Failure
from natterjack_contracts.settings import SettingsState
from natterjack_runtime.settings import Settings

CONNECT_SECONDS = 5
LISTEN_SECONDS = 1.5  # workers beat every second
SILENT_NANOSECONDS = 3e9  # a copy of a stream answers its leader every second
_KEPT_IN_LOG = {subjects.USAGE: "Bills", subjects.ALERTS: "Alerts"}


async def check_bus(settings: Settings) -> AsyncIterator[Finding]:
    async with Bus.open(settings, "doctor") as bus, Client.open(bus) as client:
        try:
            await asyncio.wait_for(bus.link.wait_connected(), CONNECT_SECONDS)
        except TimeoutError:
            fix = "Check that it is up, and the address and credentials in NATTERJACK_NATS_URL."
            detail = f"No connection: {bus.link.last_error or 'no answer'}."
            yield Finding("nats", "fail", detail, fix if settings.nats_url else "Run `natterjack up`.")
            yield Finding("workers", "warn", "They can't be checked without NATS.")
            return
        try:
            await bus.jetstream.call("INFO")
            yield Finding("nats", "ok", "Connected, with JetStream.")
        except NoReply:
            fix = (
                "Start NATS with `--jetstream`. In a cluster, most servers must be up; restart any whose disk was full."
            )
            yield Finding("nats", "fail", "Connected, but JetStream does not answer.", fix)
        else:
            for finding in await asyncio.gather(*(_check_log(bus, name) for name in _KEPT_IN_LOG)):
                yield finding
            if bus.jetstream.is_replicated and await client.queues.lacks_leader("chat"):
                fix = "If this lasts, bring back every NATS server: a queue that most of them have lost needs them all."
                yield Finding("chat queue", "fail", "It has no leader, so it takes no jobs.", fix)
        await asyncio.sleep(LISTEN_SECONDS)
        beats = client.fleet.available()
    needed = _needed_kinds(settings)
    for kind in WORKER_KINDS:
        if alive := sum(beat.kind == kind for beat in beats):
            yield Finding(f"worker {kind}", "ok", f"{alive} running.")
            continue
        start = f"natterjack worker {kind}"
        fix = f"Run `{start}`." if is_installed(kind) else f"Install the `{kind}` extra, and run `{start}`."
        detail = f"None is running, {needed.get(kind, 'so its routes are not served')}."
        yield Finding(f"worker {kind}", "fail" if kind in needed else "warn", detail, fix)
    for finding in _settings_findings([beat.settings for beat in beats if beat.settings]):
        yield finding
    for report in {report.name: report for beat in beats for report in beat.providers if not report.healthy}.values():
        fix = "See the workers' log, and the provider's own status."
        yield Finding(f"provider {report.name}", "warn", f"A worker finds it failing: {report.detail}", fix)


def _settings_findings(states: list[SettingsState]) -> Iterator[Finding]:
    for problem in {state.problem for state in states if state.problem}:
        yield Finding("live settings", "fail", problem, "The workers keep their last good settings until it is fixed.")
    if waiting := sorted({key for state in states for key in state.needs_restart}):
        detail = f"Changed since the start, and not applied: {', '.join(waiting)}."
        yield Finding("live settings", "warn", detail, "Restart Natterjack.")
    for key, reason in {key: reason for state in states for key, reason in state.left_out}.items():
        yield Finding(f"stored {key}", "warn", reason, "Change or remove it in the console, under Models.")


async def _check_log(bus: Bus, name: str) -> Finding:
    try:
        await bus.logs.watch(name).check()
    except NoReply as error:
        fix = "Check NATS's free disk space and its max_file_store, and that it has as many servers as bus.replicas."
        if bus.jetstream.is_replicated:
            fix += " Restart any server whose disk was full."
        return Finding(f"{name} log", "fail", f"{_KEPT_IN_LOG[name]} can't be stored. {describe(error)}.", fix)
    if behind := await _servers_behind(bus, name):
        detail = f"{_KEPT_IN_LOG[name]} can be stored, but with no copy on {', '.join(behind)}."
        return Finding(f"{name} log", "warn", detail, "See that NATS server's log. If its disk was full, restart it.")
    return Finding(f"{name} log", "ok", f"{_KEPT_IN_LOG[name]} can be stored: NATS took a test entry.")


async def _servers_behind(bus: Bus, name: str) -> list[str]:
    try:
        info = await bus.jetstream.call(f"STREAM.INFO.{subjects.log_stream(name)}")
    except NoReply:
        return []
    copies = info.get("cluster", {}).get("replicas", [])
    return [c["name"] for c in copies if not c["current"] and not 0 < c.get("active", 0) < SILENT_NANOSECONDS]


async def check_gateway(settings: Settings) -> AsyncIterator[Finding]:
    url = gateway_url(settings)
    try:
        await asyncio.to_thread(fetch_json, f"{url}/health/ready", seconds=CONNECT_SECONDS)
    except (Failure, ValueError):
        fix = "If it runs elsewhere, give --host and --port. Else run `natterjack up`, or mend the other findings."
        yield Finding("gateway", "warn", f"None is ready at {url}.", fix)
    else:
        yield Finding("gateway", "ok", f"Ready at {url}.")


def _needed_kinds(settings: Settings) -> dict[str, str]:
    """With what is amiss when there is none."""
    needed = {"chat": "so no chat is answered", "ledger": "so usage is not recorded"}
    for name, model in settings.models_for(*WORKER_FOR_TASK).items():
        needed.setdefault(WORKER_FOR_TASK[model.task], f"but the model '{name}' needs one")
    if settings.search.searxng_url:
        needed["search"] = "but searxng_url is set"
    if settings.alerts.routes:
        needed["alerting"] = "so alerts wait unsent"
    return needed
