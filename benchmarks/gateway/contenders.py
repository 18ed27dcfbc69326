"""How each gateway is installed and started."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from benchmarks.gateway.load import Target
from benchmarks.processes import RIVALS, Server, free_port, natterjack_up, serve

LITELLM = "1.108.22"
PORTKEY = "1.15.2"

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
    return f"""
[providers.scripted]
base_url = "{provider.url}/v1"
api_key = "provider-key"

[models.bench]
routes = ["scripted/scripted"]
input_price = 0.5
output_price = 1.5
{more}
"""


def with_new_key(server: Server, **limits: object) -> Target:
    key = server.call("/admin/keys", {"name": "bench", **limits})["key"]
    return Target(server, {"Authorization": f"Bearer {key}"})


@contextmanager
def natterjack(folder: Path, provider: Server) -> Iterator[Target]:
    with natterjack_up(folder / "natterjack", natterjack_config(provider)) as server:
        yield with_new_key(server)


@contextmanager
def litellm(folder: Path, provider: Server) -> Iterator[Target]:
    """Its production settings, with one worker. It has a master key and no database, which only makes it cheaper."""
    home = RIVALS / f"litellm-{LITELLM}"
    if not (home / "bin" / "litellm").exists():
        _install(["uv", "venv", "-q", "--clear", "--python", sys.executable, home])
        _install(["uv", "pip", "install", "-q", "--compile-bytecode", "-p", home, f"litellm[proxy]=={LITELLM}"])
    route = {"model": "openai/scripted", "api_base": f"{provider.url}/v1", "api_key": "provider-key"}
    prices = {"input_cost_per_token": 0.0000005, "output_cost_per_token": 0.0000015}
    config = {
        "model_list": [{"model_name": "bench", "litellm_params": route | prices}],
        "general_settings": {"master_key": "sk-bench-0123456789abcdef0123456789abcdef"},
        "litellm_settings": {"set_verbose": False, "json_logs": True, "telemetry": False, "request_timeout": 600},
        "router_settings": {"routing_strategy": "simple-shuffle"},
    }
    (folder / "litellm.yaml").write_text(yaml.safe_dump(config))
    env = {"LITELLM_MODE": "PRODUCTION", "LITELLM_LOG": "ERROR", **dict.fromkeys(_offline_switches(home), "True")}
    port = free_port()
    command = [home / "bin" / "litellm", "--config", "litellm.yaml", "--host", "127.0.0.1", "--port", port]
    with serve([*command, "--num_workers", 1], port, "/health/liveliness", folder / "litellm.log", env) as server:
        yield Target(server, {"Authorization": "Bearer sk-bench-0123456789abcdef0123456789abcdef"})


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
