"""Natterjack as `natterjack up` runs it, and clients for it."""

import contextlib
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx
import openai

from tests.harness.processes import Process, clean_environment, exited_on_failure, free_port

ADMIN_KEY = "admin-key-for-tests"
SECRET_KEY = "secret-key-for-tests"
NATTERJACK = (sys.executable, "-m", "natterjack_cli")


class Endpoint:
    """A gateway's address."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.admin = self.client(ADMIN_KEY)
        self.stranger = self.client(None)

    def client(self, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=90, trust_env=False, verify=False)

    def new_key(self, **limits):
        """The reply of POST /admin/keys. Each key is a user of its own."""
        return self.admin.post("/admin/keys", json={"name": "test", **limits}).raise_for_status().json()

    def new_client(self, **limits):
        return self.client(self.new_key(**limits)["key"])

    def openai(self, key=None):
        return openai.OpenAI(base_url=f"{self.url}/v1", api_key=key or self.new_key()["key"], max_retries=0)

    def key_state(self, key):
        return self.admin.get(f"/admin/keys/{key['id']}").json()

    def is_ready(self):
        return self.stranger_gets("/health/ready")

    def stranger_gets(self, path):
        try:
            return self.stranger.get(path, timeout=5).status_code == 200
        except httpx.TransportError:
            return False

    def workers_alive(self, kind):
        return next(w["alive"] for w in self.admin.get("/admin/status").json()["workers"] if w["kind"] == kind)


class Stack(Endpoint):
    """`with Stack(folder, toml, workers="chat,ledger") as stack:` gives one that is ready. None runs every worker."""

    def __init__(self, folder, config="", workers="chat,ledger", env=None, command=NATTERJACK):
        super().__init__()
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data = self.folder / "data"
        self.config = self.folder / "settings.toml"
        self.config.write_text(config)
        self.command = command
        self.workers = workers
        secrets = {"NATTERJACK_ADMIN_KEY": ADMIN_KEY, "NATTERJACK_SECRET_KEY": SECRET_KEY}
        self.env = clean_environment(**secrets | (env or {}))

    def __enter__(self):
        workers = [] if self.workers is None else ["--workers", self.workers]
        command = [*self.command, "up", "--config", self.config, "--data", self.data, "--port", self.port, *workers]
        log = self.folder / "up.log"
        log.unlink(missing_ok=True)
        self.process = Process(command, log, self.env, cwd=self.folder)
        with exited_on_failure(self):
            self.process.wait_for(lambda: "Natterjack is ready" in self.process.output)
        return self

    def __exit__(self, *_):
        self.process.kill()

    def cli(self, *arguments, **options):
        """Runs a `natterjack` command on this stack's settings and data."""
        command = [*self.command, *map(str, arguments), "--config", self.config, "--data", self.data]
        env = self.env | {"NATTERJACK_PORT": str(self.port)}
        return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120, **options)

    def child(self, name):
        """The process of "gateway", "nats" or a worker kind."""
        children = self.process.family()[0].children()
        return next((p for p in children if name in p.cmdline()[:6] or p.name() == f"{name}-server"), None)

    def sql(self, query, *parameters):
        with closing(sqlite3.connect(self.data / "natterjack.db", timeout=30)) as connection:
            connection.row_factory = sqlite3.Row
            return [dict(row) for row in connection.execute(query, parameters)]

    def log_events(self):
        return [json.loads(line) for line in self.process.output.splitlines() if line.startswith("{")]

    def files_holding(self, text):
        """Among the data folder's files and the log."""
        files = [self.process.log, *(path for path in self.data.rglob("*") if path.is_file())]
        found = []
        for path in files:
            with contextlib.suppress(FileNotFoundError):  # NATS deletes a log's block once it is read
                found += [path] * (text.encode() in path.read_bytes())
        return found


def sse_events(text):
    """Each event as a dict of its fields. `data` is parsed unless it is [DONE]."""
    events = []
    for block in text.split("\n\n"):
        event = dict(line.split(": ", 1) for line in block.split("\n") if line and not line.startswith(":"))
        if event:
            events.append(event if event["data"] == "[DONE]" else event | {"data": json.loads(event["data"])})
    return events


def sse_data(text):
    return [event["data"] for event in sse_events(text)]
