"""The configurations in the guides to nginx, Caddy and systemd work in the real programs."""

import configparser
import json
import os
import shlex
import shutil
import signal
import ssl
import subprocess
import sys
import threading

import httpx
import pytest
from websockets.asyncio.client import connect

from tests.docs.generate import DOCS
from tests.docs.pages import blocks
from tests.harness.certificates import self_signed
from tests.harness.processes import Process, clean_environment, free_port, is_listening, wait_until
from tests.harness.provider import ScriptedServer, acme_config, openai_answer
from tests.harness.small_disk import needs_namespaces
from tests.harness.stack import Endpoint, Stack

NGINX_MAIN = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    {site}
}}
"""
CADDY_OPTIONS = "{\nadmin off\nauto_https off\nocsp_stapling off\n}\n"
QUESTION = {"model": "fast", "stream": True, "messages": [{"role": "user", "content": "Hi"}]}


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"{name} is not on PATH")


def example(page, language, replacements=None):
    [(_, text)] = blocks(DOCS / page, language)
    for old, new in (replacements or {}).items():
        assert old in text
        text = text.replace(old, new)
    return text


def nginx(folder, port, gateway):
    ours = {"listen 443": f"listen 127.0.0.1:{port}", "/etc/ssl/ai.example.com": str(folder), "127.0.0.1:8080": gateway}
    (folder / "nginx.conf").write_text(NGINX_MAIN.format(site=example("reverse-proxy.md", "nginx", ours)))
    return [program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]


def caddy(folder, port, gateway):
    site = f"localhost:{port} {{\nbind 127.0.0.1\ntls fullchain.pem privkey.pem"
    ours = {"ai.example.com {": site, "127.0.0.1:8080": gateway}
    (folder / "Caddyfile").write_text(CADDY_OPTIONS + example("reverse-proxy.md", "caddyfile", ours))
    return [program("caddy"), "run", "--config", "Caddyfile"]


@pytest.fixture(scope="module")
def provider():
    with ScriptedServer() as server:
        yield server


@pytest.fixture(scope="module")
def stack(provider, tmp_path_factory):
    settings = example("reverse-proxy.md", "toml")
    settings += f'[providers.acme]\nbase_url = "{provider.url}/v1"\n[models.fast]\nroutes = ["acme/m"]\n'
    with Stack(tmp_path_factory.mktemp("proxied"), settings) as stack:
        yield stack


@pytest.fixture(scope="module", params=[nginx, caddy])
def proxy(request, stack, tmp_path_factory):
    """Its address, and a TLS context that trusts it."""
    folder, port = tmp_path_factory.mktemp("proxy"), free_port()
    command = request.param(folder, port, f"127.0.0.1:{stack.port}")
    self_signed(folder / "fullchain.pem", folder / "privkey.pem", "DNS:localhost")
    env = clean_environment(HOME=folder, XDG_CONFIG_HOME=folder, XDG_DATA_HOME=folder)
    with Process(command, folder / "proxy.log", env, cwd=folder) as process:
        process.wait_for(lambda: is_listening(port))
        yield f"localhost:{port}", ssl.create_default_context(cafile=folder / "fullchain.pem")


@pytest.fixture
def client(proxy, provider):
    provider.reset()
    address, tls = proxy
    with httpx.Client(base_url=f"https://{address}", verify=tls, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def key(stack, client):
    secret = stack.new_key()["key"]
    client.headers["Authorization"] = f"Bearer {secret}"
    return secret


def test_a_token_arrives_before_the_answer_ends_and_leaving_stops_the_provider(client, key, provider):
    provider.script = openai_answer(gate=threading.Event())
    with client.stream("POST", "/v1/chat/completions", json=QUESTION) as reply:
        assert any("Hello" in line for line in reply.iter_lines())
    assert provider.seen[0].closed_early.wait(30)


def test_a_large_upload_passes(client, key):
    reply = client.post("/v1/files", files={"file": ("big.bin", bytes(3_000_000))}, data={"purpose": "user_data"})
    assert reply.raise_for_status().json()["bytes"] == 3_000_000


async def test_a_websocket_passes(proxy, key):
    """The threaded client is not used, because its handshake over TLS sometimes hangs for ever."""
    address, tls = proxy
    async with connect(f"wss://{address}/v1/ai/chat/ws", ssl=tls, proxy=None) as socket:
        await socket.send(json.dumps({"token": key, "message": "Hi"}))
        assert "".join([json.loads(event).get("content", "") async for event in socket]) == "Hello there!"


def test_sign_up_is_closed_and_a_browser_gets_a_secure_session(client, stack):
    account = {"email": f"ada{client.base_url.port}@example.com", "password": "a long password"}
    assert client.post("/api/auth/signup", json=account).status_code == 403
    stack.admin.post("/admin/users", json=account).raise_for_status()
    client.headers["Origin"] = f"https://localhost:{client.base_url.port}"
    assert "Secure" in client.post("/api/auth/login", json=account).headers["set-cookie"]
    assert client.post("/console/keys", json={"name": "editor"}).is_success
    assert "proxy.unlisted" not in stack.process.output


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "natterjack.service"
    unit.write_text(example("systemd.md", "systemd", {"/opt/natterjack/.venv": sys.prefix}))
    result = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    # It only warns of a line that it can't read, and also reports on the machine's other units.
    assert (result.returncode, [line for line in result.stderr.splitlines() if unit.name in line]) == (0, [])


@needs_namespaces
def test_the_units_commands_start_reload_and_stop_it_on_a_read_only_system(tmp_path, provider):
    (state := tmp_path / "state").mkdir(mode=0o700)
    (config := tmp_path / "natterjack.toml").touch()
    places = {"/var/lib/natterjack": str(state), "/etc/natterjack/natterjack.toml": str(config)}
    variables = dict(line.split("=", 1) for line in example("systemd.md", "ini", places).splitlines())
    del variables["OPENAI_API_KEY"]
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(example("systemd.md", "systemd", {"/opt/natterjack/.venv": sys.prefix}))
    service, gateway = unit["Service"], Endpoint()
    # As ProtectSystem=strict and ProtectHome do, in a mount namespace of its own. The test's folder stays writable.
    confine = """mount --bind "$0" "$0" && cd "$0/state" &&
        for path in / "$HOME" "$INSTALL"; do mount -o remount,bind,ro "$(findmnt -no TARGET -T "$path")"; done &&
        ! touch "$INSTALL/written" && exec env HOME="$PWD" TMPDIR="$0" setpriv --no-new-privs "$@" """
    start = ["unshare", "--mount", "sh", "-c", confine, tmp_path, *shlex.split(service["ExecStart"])]
    env = clean_environment(**variables, NATTERJACK_PORT=gateway.port, INSTALL=sys.prefix)
    with Process([*start, "--workers", "chat,ledger"], tmp_path / "journal", env) as main:
        main.wait_for(lambda: "Natterjack is ready" in main.output)
        admin, family = gateway.client((state / "admin_key").read_text().strip()), main.family()
        config.write_text(acme_config(provider))
        subprocess.run(shlex.split(service["ExecReload"].replace("$MAINPID", str(main.popen.pid))), check=True)
        wait_until(lambda: admin.post("/v1/chat/completions", json=QUESTION).is_success)
        assert provider.seen
        assert main.stop(signal.SIGTERM) == 0  # KillMode=mixed signals only the main process
    assert not any(process.is_running() for process in family)
