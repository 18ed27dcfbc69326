"""A NATS cluster whose disks were full needs a restart, which the Helm example's liveness probe brings about."""

import asyncio
import contextlib
import json
import secrets
import time

import msgspec
import pytest

from natterjack_bus.jetstream import JetStream
from natterjack_bus.link import Link, NoReply
from natterjack_bus.wire import encode
from natterjack_contracts import subjects
from natterjack_contracts.usage import Caller, Charge, UsageRecord
from natterjack_runtime.settings import Settings
from tests.harness.cluster import Cluster
from tests.harness.nats_pods import NatsPods, needs_busybox
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config
from tests.harness.servers import NatsServers
from tests.harness.small_disk import needs_namespaces

CHAT = {"model": "dear", "messages": [{"role": "user", "content": "Hi"}]}


async def store_large_bill(nats, key):
    """400 KB that NATS can't compress: the disk has room for Raft's copy of it, and not for the stream's."""
    caller, charge = Caller(key["user_id"], key["id"]), Charge("dear", cost=30_000_000)
    bill = UsageRecord(secrets.token_hex(8), 0, time.time(), caller, "chat.complete", "ok", charge)
    padded = msgspec.to_builtins(bill) | {"unknown_field": secrets.token_bytes(400_000)}
    link = Link(settings := Settings(nats_url=nats.url), "test")
    async with link.open():
        for _ in range(15):  # the stream may be choosing a leader, and the ledger counts a job once
            with contextlib.suppress(NoReply):
                return await JetStream(link, settings.bus).store(subjects.log(subjects.USAGE), encode([padded]))
            await asyncio.sleep(1)
    raise AssertionError("NATS did not store the bill")


@needs_namespaces
@needs_busybox
@pytest.mark.timeout(400)
def test_service_returns_with_every_bill_and_health_is_true_meanwhile(tmp_path, provider):
    with (
        NatsServers(tmp_path / "nats", 3) as nats,
        NatsPods(nats, tmp_path / "nats") as pods,
        Cluster(tmp_path, nats.url, acme_config(provider), {"NATTERJACK_BUS__REPLICAS": 3}) as cluster,
    ):
        cluster.worker("chat")
        gateway = cluster.gateway().wait_ready(chat=1)  # no ledger yet, so the bills are in NATS alone
        key = gateway.new_key()

        def chats():
            return gateway.client(key["key"]).post("/v1/chat/completions", json=CHAT).is_success

        def doctor(check="usage log"):
            process = cluster.run(f"doctor-{len(cluster.processes)}", ["doctor", "--json", "--port", gateway.port])
            process.popen.wait(90)
            return {finding["check"]: finding for finding in json.loads(process.output)}[check]

        def passes_the_usual_probe(index):
            return nats.state(index, "healthz?js-enabled-only=true")

        assert chats()
        wait_until(lambda: all(map(pods.is_live, range(3))))

        # One server turns JetStream off, and stays so when there is room again. The others serve.
        pods.disks[0].fill()
        asyncio.run(store_large_bill(nats, key))
        wait_until(lambda: not passes_the_usual_probe(0))
        pods.disks[0].free()
        finding = wait_until(lambda: (found := doctor())["state"] == "warn" and found, 90)
        assert ("n0" in finding["detail"], pods.is_live(0)) == (True, False)
        wait_until(gateway.is_ready, 60)
        with pods.kubelet(1.5):
            wait_until(lambda: pods.restarts and all(nats.state(index, "healthz") for index in range(3)), 90)

        # All keep JetStream on, but their copies of the usage log take nothing more.
        for disk in pods.disks:
            disk.fill(but=600_000)
        asyncio.run(store_large_bill(nats, key))
        wait_until(lambda: not any(map(pods.is_live, range(3))), 60)
        for disk in pods.disks:
            disk.free()
        wait_until(lambda: not gateway.is_ready(), 60)
        assert all(map(passes_the_usual_probe, range(3)))
        assert doctor()["state"] == "fail"
        with pods.kubelet(1.5):
            wait_until(gateway.is_ready, 90)
        wait_until(chats, 60)
        cluster.worker("ledger")
        wait_until(lambda: gateway.key_state(key)["requests"] == 4, 60)
        assert gateway.key_state(key)["spent_eur"] == 0.12

        # Restarting a server that has lost the others would only empty its queues.
        for node in nats.nodes[1:]:
            node.kill()
        wait_until(lambda: not nats.state(0, "healthz") and pods.is_live(0))
        assert not pods.is_live(1)

        # Two servers that have lost their memory store bills, but their queues wait for the third.
        nats.nodes[0].kill()
        for node in nats.nodes[:2]:
            node.start()
        half_back = {"nats": True, "database": True, "usage_log": True, "chat_queue": False}
        wait_until(lambda: gateway.stranger.get("/health/ready").json()["checks"] == half_back, 90)
        assert doctor("chat queue")["state"] == "fail"
        nats.nodes[2].start()
        wait_until(lambda: gateway.is_ready() and chats(), 90)
