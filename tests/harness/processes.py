"""Child processes for tests. Each is ended by its own id."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from pathlib import Path

import psutil

# These would change what Natterjack does, or send a test's traffic elsewhere.
_LEFT_OUT = ("NATTERJACK_", "OPENAI_", "ANTHROPIC_", "GEMINI_", "OLLAMA_", "OTEL_", "HTTP_PROXY", "HTTPS_PROXY")
_LEFT_OUT += ("AWS_", "GOOGLE_", "GCE_", "CLOUDSDK_", "AZURE_", "IDENTITY_", "MSI_", "ALL_PROXY")
# The clouds' libraries would otherwise read this machine's credentials, and probe for a metadata service.
NO_CLOUD_LOOKUPS = {
    "AWS_EC2_METADATA_DISABLED": "true",
    **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "CLOUDSDK_CONFIG"), os.devnull),
    "NO_GCE_CHECK": "true",
    "AZURE_TOKEN_CREDENTIALS": "EnvironmentCredential",
}


def clean_environment(**more):
    kept = {name: value for name, value in os.environ.items() if not name.upper().startswith(_LEFT_OUT)}
    return kept | {"HF_HUB_OFFLINE": "1"} | NO_CLOUD_LOOKUPS | {name: str(value) for name, value in more.items()}


def _ports_of_this_process():
    """In blocks, from below the range that the kernel hands to outgoing connections.

    Holding a block's first port keeps other test processes out of it, even while a server has yet to bind or is down.
    """
    blocks = range(12000, 32000, 100)
    with contextlib.ExitStack() as claims:
        for first in random.SystemRandom().sample(blocks, len(blocks)):
            with contextlib.suppress(OSError):
                claims.enter_context(socket.create_server(("127.0.0.1", first)))
                yield from range(first + 1, first + blocks.step)


_ports = _ports_of_this_process()


def free_port():
    """Never the same one twice."""
    for port in _ports:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is left for tests")


@contextlib.contextmanager
def exited_on_failure(server):
    """For use in `__enter__`, whose failure Python does not follow with `__exit__`."""
    with contextlib.ExitStack() as on_failure:
        on_failure.push(server)
        yield
        on_failure.pop_all()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=30, what=None):
    """Gives the first true value of `condition()`."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, f"still waiting for {what or condition} after {seconds} s"
        time.sleep(0.05)
    return value


class Process:
    def __init__(self, command, log, env=None, **options):
        self.command = [str(part) for part in command]
        self.log = Path(log)
        self.env = env or clean_environment()
        self.options = options
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(
                self.command, env=self.env, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **self.options
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    @property
    def fate(self):
        return f"{self.log}: exit status {self.popen.poll()}, {self.family()}"

    def family(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            if self.popen.poll() is None:
                parent = psutil.Process(self.popen.pid)
                return [parent, *parent.children(recursive=True)]
        return []

    def wait_for(self, condition, seconds=90):
        def met():
            assert self.popen.poll() is None, f"{self.command} stopped:\n{self.output[-4000:]}"
            return condition()

        return wait_until(met, seconds, f"{self.command}, which logs to {self.log}")

    def signal_all(self, signum):
        for process in self.family():
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(signum)

    def pause(self):
        self.signal_all(signal.SIGSTOP)

    def resume(self):
        self.popen.send_signal(signal.SIGCONT)
        self.signal_all(signal.SIGCONT)

    def stop(self, signum=signal.SIGTERM, seconds=90):
        self.popen.send_signal(signum)
        return self.popen.wait(seconds)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self.popen.wait()
