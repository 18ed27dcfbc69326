"""Gateways and workers as separate processes, which a test can kill, pause and restart one by one."""

import contextlib

from tests.harness.processes import Process, clean_environment, wait_until
from tests.harness.stack import ADMIN_KEY, NATTERJACK, SECRET_KEY, Endpoint


class Gateway(Endpoint):
    def __init__(self, cluster, env, command):
        super().__init__()
        self.process = cluster.run(f"gateway-{self.port}", ["gateway", "--port", self.port], env, command or NATTERJACK)

    def wait_ready(self, **workers):
        """Such as `wait_ready(chat=2)`."""
        self.process.wait_for(self.is_ready)
        for kind, count in workers.items():
            wait_until(lambda kind=kind, count=count: self.workers_alive(kind) == count, 90, f"{count} {kind} workers")
        return self


class Cluster(contextlib.ExitStack):
    def __init__(self, folder, nats_url, config="", env=None):
        super().__init__()
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.toml").write_text(config)
        self.env = {
            "NATTERJACK_CONFIG": folder / "settings.toml",
            "NATTERJACK_DATA": folder / "data",
            "NATTERJACK_NATS_URL": nats_url,
            "NATTERJACK_ADMIN_KEY": ADMIN_KEY,
            "NATTERJACK_SECRET_KEY": SECRET_KEY,
            **(env or {}),
        }
        self.processes = []

    def run(self, name, arguments, env=None, command=NATTERJACK):
        environment = clean_environment(**self.env | (env or {}))
        process = Process([*command, *arguments], self.folder / f"{name}.log", environment, cwd=self.folder)
        self.processes.append(self.enter_context(process))
        return process

    def gateway(self, env=None, command=None):
        return Gateway(self, env, command)

    def worker(self, kind, env=None):
        return self.run(f"{kind}-{len(self.processes)}", ["worker", kind], env)
