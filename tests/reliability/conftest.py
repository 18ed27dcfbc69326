import json
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from tests.harness.cluster import Cluster
from tests.harness.provider import acme_config
from tests.harness.servers import NatsServers


class Reading:
    """A streamed chat, read event by event."""

    def __init__(self, response):
        self.response = response
        self.id = self.response.headers.get("x-stream-id")
        self.last_event_id = None
        self.text = ""
        self.end = None  # [DONE], or the error's code
        self._lines = self.response.iter_lines()

    def until(self, text=None):
        for line in self._lines:
            if line.startswith("id: "):
                self.last_event_id = line[4:]
            elif line == "data: [DONE]":
                self.end = "[DONE]"
            elif line.startswith("data: "):
                event = json.loads(line[6:])
                self.end = event.get("error", {}).get("code")
                self.text += "".join(choice["delta"].get("content", "") for choice in event.get("choices", ()))
                if text and text in self.text:
                    break
        return self


class Readings:
    """Holds each reading until the test ends: one that is garbage collected hangs up, which cancels its job."""

    def __init__(self):
        self._held = []

    def start(self, client, model="fast", resumable=False):
        body = {"model": model, "stream": True, "messages": [{"role": "user", "content": "Count."}]}
        return self._open(client, "POST", "/v1/chat/completions", {"X-Resumable": str(resumable)}, body)

    def resume(self, earlier, client):
        rest = self._open(client, "GET", f"/v1/streams/{earlier.id}", {"Last-Event-ID": earlier.last_event_id})
        rest.text = earlier.text
        return rest

    def _open(self, client, method, path, headers, body=None):
        request = client.build_request(method, path, headers=headers, json=body)
        self._held.append(Reading(client.send(request, stream=True)))
        return self._held[-1]

    def close(self):
        for reading in self._held:
            reading.response.close()


@pytest.fixture
def reading():
    with closing(Readings()) as readings:
        yield readings


@pytest.fixture(scope="module")
def shared_pair(tmp_path_factory, shared_provider):
    folder = tmp_path_factory.mktemp("pair")
    with NatsServers(folder) as nats, Cluster(folder, nats.url, acme_config(shared_provider)) as cluster:
        gateways, workers = [cluster.gateway(), cluster.gateway()], [cluster.worker("chat"), cluster.worker("chat")]
        cluster.worker("ledger")

        def worker_calling(exchange):
            port = exchange.request.transport.get_extra_info("peername")[1]
            calls = {w: psutil.Process(w.popen.pid).net_connections() for w in workers}
            return next(worker for worker, found in calls.items() if any(c.laddr.port == port for c in found))

        yield SimpleNamespace(
            gateways=gateways,
            workers=workers,
            nats=nats,
            worker_calling=worker_calling,
            database=folder / "data/natterjack.db",
        )


@pytest.fixture
def pair(shared_pair, provider):
    """Two gateways and two chat workers, with any that an earlier test ended running again."""
    for process in (*shared_pair.workers, *(gateway.process for gateway in shared_pair.gateways)):
        if process.popen.poll() is not None:
            process.start()
    for gateway in shared_pair.gateways:
        gateway.wait_ready(chat=2, ledger=1)
    shared_pair.key = shared_pair.gateways[0].new_key()
    shared_pair.clients = [gateway.client(shared_pair.key["key"]) for gateway in shared_pair.gateways]
    return shared_pair
