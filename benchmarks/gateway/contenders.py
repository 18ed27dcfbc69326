"""How each gateway is installed and started."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import yaml

from benchmarks.gateway.load import Target
from benchmarks.processes import RIVALS, Server, free_port, natterjack_up, serve

LITELLM = "1.108.22"
PORTKEY = "1.15.2"
TENSORZERO = "2026.6.0"
MODELS = {"chat": "bench", "responses": "bench-responses", "messages": "bench-messages"}
LIMITS = {"budget_eur": 1_000_000, "rpm": 1_000_000}  # too high to refuse anything

# Its wheel holds its gateway, which takes a free port on loopback.
_START_TENSORZERO = """
import pathlib, threading, tensorzero
gateway = tensorzero._start_http_gateway(
    config_file="tensorzero.toml", clickhouse_url=None, postgres_url=None, valkey_url=None, async_setup=False
)
pathlib.Path("tensorzero.url").write_text(gateway.base_url)
threading.Event().wait()
"""

# Portkey has no option for its address, and would listen on all of them.
_LOOPBACK_ONLY = """
const net = require("net");
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, port, "127.0.0.1", ...rest.filter((argument) => typeof argument === "function"));
};
"""


class NotInstalled(Exception):
    pass


@contextmanager
def scripted_provider(folder: Path) -> Iterator[Server]:
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("provider.py"), port]
    with serve(command, port, "/", folder / "provider.log") as server:
        yield server


def natterjack_config(provider: Server, more: str = "") -> str:
    """A model for each API, on a provider of that protocol."""
    protocols = {"chat": "", "responses": 'protocol = "responses"', "messages": 'kind = "anthropic"'}
    sections = (
        f"""
[providers.{api}]
{protocol}
base_url = "{provider.url}/v1"
api_key = "provider-key"

[models.{MODELS[api]}]
routes = ["{api}/scripted"]
input_price = 0.5
output_price = 1.5
"""
        for api, protocol in protocols.items()
    )
    return "".join(sections) + more


def with_new_key(server: Server, **limits: object) -> Target:
    key = server.call("/admin/keys", {"name": "bench", **limits})["key"]
    return Target(server, {"Authorization": f"Bearer {key}"}, models=MODELS)


@contextmanager
def natterjack(folder: Path, provider: Server) -> Iterator[Target]:
    """With a key that has a budget and a rate limit."""
    with natterjack_up(folder / "natterjack", natterjack_config(provider)) as server:
        yield with_new_key(server, **LIMITS)


@contextmanager
def natterjack_open(folder: Path, provider: Server) -> Iterator[Target]:
    """With a key that has no limits."""
    with natterjack_up(folder / "natterjack-open", natterjack_config(provider)) as server:
        yield with_new_key(server)


@contextmanager
def tensorzero(folder: Path, provider: Server) -> Iterator[Target]:
    """It has no keys, no metering and no database here, and serves only chat completions of these APIs."""
    home = RIVALS / f"tensorzero-{TENSORZERO}"
    if not any(home.glob("lib/*/site-packages/tensorzero")):
        _install(["uv", "venv", "-q", "--clear", "--python", sys.executable, home])
        _install(["uv", "pip", "install", "-q", "-p", home, f"tensorzero=={TENSORZERO}"])
    (folder / "tensorzero.toml").write_text(f"""
[gateway]
disable_pseudonymous_usage_analytics = true
observability.enabled = false

[models.bench]
routing = ["scripted"]

[models.bench.providers.scripted]
type = "openai"
model_name = "scripted"
api_base = "{provider.url}/v1/"
api_key_location = "none"
""")
    address = folder / "tensorzero.url"

    def port() -> int | None:
        return urlsplit(address.read_text()).port if address.exists() else None

    command = [home / "bin" / "python", "-c", _START_TENSORZERO]
    with serve(command, port, None, folder / "tensorzero.log", {"RUST_LOG": "error"}) as server:
        yield Target(server, {}, root="/openai/v1", models={"chat": "tensorzero::model_name::bench"})


@contextmanager
def litellm(folder: Path, provider: Server) -> Iterator[Target]:
    """Its production settings, with one worker. It has a master key and no database, which only makes it cheaper."""
    home = RIVALS / f"litellm-{LITELLM}"
    if not (home / "bin" / "litellm").exists():
        _install(["uv", "venv", "-q", "--clear", "--python", sys.executable, home])
        _install(["uv", "pip", "install", "-q", "--compile-bytecode", "-p", home, f"litellm[proxy]=={LITELLM}"])
    route = {"model": "openai/scripted", "api_base": f"{provider.url}/v1", "api_key": "provider-key"}
    routes = {
        "chat": route,
        "responses": route,
        "messages": route | {"model": "anthropic/scripted", "api_base": provider.url},
    }
    prices = {"input_cost_per_token": 0.0000005, "output_cost_per_token": 0.0000015}
    config = {
        "model_list": [{"model_name": MODELS[api], "litellm_params": each | prices} for api, each in routes.items()],
        "general_settings": {"master_key": "sk-bench-0123456789abcdef0123456789abcdef"},
        "litellm_settings": {"set_verbose": False, "json_logs": True, "telemetry": False, "request_timeout": 600},
        "router_settings": {"routing_strategy": "simple-shuffle"},
    }
    (folder / "litellm.yaml").write_text(yaml.safe_dump(config))
    env = {"LITELLM_MODE": "PRODUCTION", "LITELLM_LOG": "ERROR", **dict.fromkeys(_offline_switches(home), "True")}
    port = free_port()
    command = [home / "bin" / "litellm", "--config", "litellm.yaml", "--host", "127.0.0.1", "--port", port]
    with serve([*command, "--num_workers", 1], port, "/health/liveliness", folder / "litellm.log", env) as server:
        yield Target(server, {"Authorization": "Bearer sk-bench-0123456789abcdef0123456789abcdef"}, models=MODELS)


def _offline_switches(home: Path) -> set[str]:
    """LiteLLM fetches a file at start for each LITELLM_LOCAL_* variable that is not set."""
    package = next(home.glob("lib/*/site-packages/litellm"))
    command = ["grep", "-rhoE", "--include=*.py", "LITELLM_LOCAL_[A-Z_]+", str(package)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


@contextmanager
def portkey(folder: Path, provider: Server) -> Iterator[Target]:
    """It has no keys and no metering of its own."""
    if not (shutil.which("node") and shutil.which("npm")):
        raise NotInstalled("Node is not installed")
    home = RIVALS / f"portkey-{PORTKEY}"
    start = home / "node_modules/@portkey-ai/gateway/build/start-server.js"
    if not start.exists():
        quietly = ["--silent", "--ignore-scripts", "--no-audit", "--no-fund"]
        _install(["npm", "install", *quietly, "--prefix", home, f"@portkey-ai/gateway@{PORTKEY}"])
    (folder / "loopback.cjs").write_text(_LOOPBACK_ONLY)
    port = free_port()
    command = ["node", "--require", folder / "loopback.cjs", start, f"--port={port}", "--headless"]
    with serve(command, port, "/", folder / "portkey.log", {"NODE_ENV": "production"}) as server:
        route = {"x-portkey-provider": "openai", "x-portkey-custom-host": f"{provider.url}/v1"}
        yield Target(server, route | {"Authorization": "Bearer provider-key"})


def _install(command: list[object]) -> None:
    if subprocess.call([str(part) for part in command]):
        raise NotInstalled(f"`{command[0]}` could not install it")
