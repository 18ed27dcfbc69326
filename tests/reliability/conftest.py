import json
from types import SimpleNamespace

import psutil
import pytest

from tests.harness.cluster import Cluster
from tests.harness.provider import acme_config
from tests.harness.servers import NatsServers


class Reading:
    """A streamed chat, read event by event."""

    def __init__(self, client, method, path, **options):
        self.response = client.send(client.build_request(method, path, **options), stream=True)
        self.id = self.response.headers.get("x-stream-id")
        self.last_event_id = None
        self.text = ""
        self.end = None  # [DONE], or the error's code
        self._lines = self.response.iter_lines()

    @classmethod
    def start(cls, client, model="fast", resumable=False):
        body = {"model": model, "stream": True, "messages": [{"role": "user", "content": "Count."}]}
        return cls(client, "POST", "/v1/chat/completions", json=body, headers={"X-Resumable": str(resumable)})

    def resumed(self, client):
        rest = Reading(client, "GET", f"/v1/streams/{self.id}", headers={"Last-Event-ID": self.last_event_id})
        rest.text = self.text
        return rest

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


@pytest.fixture
def reading():
    return Reading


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
