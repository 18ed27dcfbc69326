import fcntl
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

from natterjack_cli.embedded_nats import NATS_ENVIRONMENT, prepare_nats
from natterjack_cli.gateway_client import fetch_json
from natterjack_cli.options import gateway_url, settings_source, with_address, with_settings
from natterjack_cli.supervisor import Child, Supervisor
from natterjack_cli.welcome import print_welcome
from natterjack_cli.workers import is_installed
from natterjack_contracts.catalog import WORKER_KINDS
from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import configure_logs
from natterjack_runtime.process import listen
from natterjack_runtime.secrets import ensure_data_folder
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.load import written_settings

START_SECONDS = 120


@click.command()
@click.option(
    "--workers", metavar="KINDS", help="Workers to run, separated by commas. Default: all that are installed."
)
@with_address
@with_settings
def up(settings: Settings, workers: str | None) -> None:
    """Run NATS, the gateway and the workers on this machine."""
    kinds = _choose_workers(workers)
    is_quiet = sys.stderr.isatty() and "log_level" not in written_settings(click.get_current_context().meta["config"])
    if is_quiet:  # a line for each request would scroll the key away
        os.environ["NATTERJACK_LOG_LEVEL"] = "warning"
    configure_logs(settings, "up")
    listen(settings.host, settings.port).close()
    with (
        _own_data_folder(settings),
        Supervisor(_children(settings, kinds), settings.grace_seconds, settings_source()) as supervisor,
    ):
        give_up = time.monotonic() + START_SECONDS
        while not supervisor.signals and not _is_ready(settings):
            supervisor.look_after(starting=True)
            if time.monotonic() > give_up:
                raise StartError(f"Not ready after {START_SECONDS} s. Check nats_url, and see the log above.")
            time.sleep(0.05)
        if not supervisor.signals:
            print_welcome(settings, kinds, is_quiet)
        while not supervisor.signals:
            supervisor.rest()
            supervisor.look_after(starting=False)


def _choose_workers(wanted: str | None) -> list[str]:
    if wanted is None:
        return [kind for kind in WORKER_KINDS if is_installed(kind)]
    kinds = list(dict.fromkeys(kind.strip() for kind in wanted.split(",") if kind.strip()))
    for kind in kinds:
        if kind not in WORKER_KINDS:
            raise StartError(f"Wrong --workers: there is no '{kind}' worker. Choose from {', '.join(WORKER_KINDS)}.")
    return kinds


@contextmanager
def _own_data_folder(settings: Settings) -> Iterator[None]:
    folder = ensure_data_folder(settings)
    with (folder / "up.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartError(f"Another `natterjack up` is using {folder}. Choose another with --data.") from None
        try:
            yield
        finally:
            settings.embedded_nats_file.unlink(missing_ok=True)


def _children(settings: Settings, kinds: list[str]) -> list[Child]:
    """They stop in the order that work flows, so that the last answers and their bills get through."""
    config = click.get_current_context().meta["config"]
    shared = ["--data", str(settings.data_folder), *(["--config", config] if config else [])]
    natterjack = [sys.executable, "-P", "-m", "natterjack_cli"]
    address = ["--host", settings.host, "--port", str(settings.port)]
    children = (
        []
        if settings.nats_url
        else [Child("nats", prepare_nats(settings), 3, environment=NATS_ENVIRONMENT, timer_slack_microseconds=1000)]
    )
    children.append(Child("gateway", [*natterjack, "gateway", *shared, *address, "--supervised", ",".join(kinds)], 0))
    for kind in kinds:
        command = [*natterjack, "worker", kind, *shared, "--supervised"]
        children.append(Child(kind, command, 2 if kind == "ledger" else 1))
    return children


def _is_ready(settings: Settings) -> bool:
    try:
        fetch_json(f"{gateway_url(settings)}/health/ready", seconds=3)
    except Failure:
        return False
    return True
