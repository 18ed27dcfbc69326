"""Processes die with alerts pending, and each alert still arrives, once and in order."""

import asyncio
import threading

import pytest
from aiohttp import web

from tests.alerts.payloads import TOKEN, WEBHOOK, alert, counts, json_url, notifications, payload, post, wait_until_sent
from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer
from tests.harness.servers import NatsServers


class Receiver(ScriptedServer):
    def __init__(self):
        super().__init__(self.answer)
        self.is_up = threading.Event()
        self.titles = []

    async def answer(self, exchange):
        if not self.is_up.is_set():
            return web.Response(status=503)
        self.titles.append(exchange.body["title"])
        return web.json_response({})

    def assert_each_fired_and_then_resolved(self, names):
        for name in names:
            assert [t for t in self.titles if t.endswith(name)] == [f"[FIRING:1] {name}", f"[RESOLVED:1] {name}"]


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server


@pytest.fixture
def nats(tmp_path):
    with NatsServers(tmp_path / "nats") as servers:
        yield servers


def config(receiver, wait_seconds):
    route = f'[[alerts.routes]]\nnotify = ["{json_url(receiver)}"]'
    return f'[alerts]\ntoken = "{TOKEN}"\nwait_seconds = {wait_seconds}\n{route}'


def test_all_arrive_after_the_worker_is_killed_and_nats_restarts(tmp_path, nats, receiver):
    names = [f"Outage{number:02}" for number in range(12)]
    with Cluster(tmp_path, nats.url, config(receiver, 30)) as cluster:
        gateway, worker = cluster.gateway(), cluster.worker("alerting")
        gateway.wait_ready(alerting=1)
        for name in names[:3]:  # these wait in SQL, the rest on the log
            assert counts(post(gateway, payload(alert(name)))) == (0, 1)
        worker.kill()
        wait_until(lambda: gateway.workers_alive("alerting") == 0)
        for body in [*(payload(alert(n)) for n in names[3:]), *(payload(alert(n, "resolved")) for n in names)]:
            assert counts(post(gateway, body)) == (0, 1)

        nats.nodes[0].kill()
        refused = gateway.client(TOKEN).post(WEBHOOK, json=payload(alert("Refused")))
        assert (refused.status_code, refused.json()["error"]["code"]) == (503, "SERVICE_UNAVAILABLE")
        nats.nodes[0].start()
        receiver.is_up.set()
        cluster.worker("alerting")
        wait_until_sent(gateway, "Outage", 2 * len(names))
    receiver.assert_each_fired_and_then_resolved(names)
    assert len(receiver.titles) == 2 * len(names)


def test_a_worker_that_is_stopped_records_the_message_under_way(tmp_path, nats, receiver):
    async def answer_when_up(exchange):
        while not receiver.is_up.is_set():
            await asyncio.sleep(0.02)
        return await receiver.answer(exchange)

    receiver.script = answer_when_up
    with Cluster(tmp_path, nats.url, config(receiver, 0)) as cluster:
        gateway, worker = cluster.gateway(), cluster.worker("alerting")
        post(gateway.wait_ready(alerting=1), payload(alert("Slow")))
        wait_until(lambda: receiver.seen)
        worker.popen.terminate()
        wait_until(lambda: gateway.workers_alive("alerting") == 0)
        receiver.is_up.set()
        assert worker.popen.wait(60) == 0
        assert [(each["state"], each["attempts"]) for each in notifications(gateway, "Slow")] == [("sent", 1)]


def test_two_workers_share_postgresql_and_an_entry_that_one_dies_with_keeps_its_place(
    tmp_path, nats, receiver, postgres
):
    names = [f"Shared{number:02}" for number in range(20)]
    receiver.is_up.set()
    database = {"NATTERJACK_DATABASE_URL": postgres.new_database()}
    with Cluster(tmp_path, nats.url, config(receiver, 0), database) as cluster:
        gateway, doomed = cluster.gateway(), cluster.worker("alerting")
        cluster.worker("alerting")
        gateway.wait_ready(alerting=2)

        def fire_and_resolve(some):
            for status in ("firing", "resolved"):
                for name in some:
                    for peer in ("http://one.test", "http://two.test"):
                        post(gateway, payload(alert(name, status), sender=peer))

        fire_and_resolve(names[:10])
        wait_until_sent(gateway, "Shared", 20)
        doomed.pause()  # NATS goes on filling its last pull
        fire_and_resolve(names[10:])
        doomed.kill()
        wait_until_sent(gateway, "Shared", 40)
    receiver.assert_each_fired_and_then_resolved(names)
