"""A NATS cluster as the Helm example runs it: each server has a disk of its own, and a liveness probe restarts it."""

import contextlib
import shutil
import subprocess
import threading

import pytest

from tests.deploy.manifests import example
from tests.harness.small_disk import SmallDisk

needs_busybox = pytest.mark.skipif(not shutil.which("busybox"), reason="needs busybox, the shell of NATS's image")


class NatsPods(contextlib.ExitStack):
    """Moves the nodes of `nats` onto small disks."""

    def __init__(self, nats, folder):
        super().__init__()
        self.nats, self.disks, self.restarts = nats, [], 0
        patches = {patch["path"]: patch["value"] for patch in example("nats")["container"]["patch"]}
        self.probe = patches["/livenessProbe"]  # it begins once the chart's startup probe, /healthz, has passed
        self._startup_failures = patches["/startupProbe/failureThreshold"]
        self._tools = folder / "busybox"
        self._tools.mkdir()
        for tool in ("sh", "nc", "grep", "printf"):
            (self._tools / tool).symlink_to(shutil.which("busybox"))
        for index, node in enumerate(nats.nodes):
            node.kill()
            shutil.rmtree(store := folder / f"nats{index}", ignore_errors=True)
            self.disks.append(disk := self.enter_context(SmallDisk(store, 64)))
            node.command[:0] = disk.prefix
            node.start()
            self.callback(node.kill)

    def is_live(self, index):
        command = [part.replace("8222", str(self.nats.monitors[index])) for part in self.probe["exec"]["command"]]
        return subprocess.run(command, env={"PATH": str(self._tools)}, capture_output=True, timeout=30).returncode == 0

    @contextlib.contextmanager
    def kubelet(self, period_seconds=None):
        """Restarts a server that has exited or keeps failing the probe. Unlike Kubernetes, it does not back off."""
        ended, failures, starting = threading.Event(), [0] * len(self.disks), set()

        def must_restart(index):
            passes = self.nats.state(index, "healthz") if index in starting else self.is_live(index)
            failures[index] = 0 if passes else failures[index] + 1
            if passes:
                starting.discard(index)
            return failures[index] >= (self._startup_failures if index in starting else self.probe["failureThreshold"])

        def watch():
            while not ended.wait(period_seconds or self.probe["periodSeconds"]):
                for index, node in enumerate(self.nats.nodes):
                    if node.popen.poll() is not None or must_restart(index):
                        node.kill()
                        node.start()
                        starting.add(index)
                        failures[index], self.restarts = 0, self.restarts + 1

        (thread := threading.Thread(target=watch)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
