"""Whether bills and alerts can be stored: what health says, and what becomes of them."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.alerts.payloads import TOKEN, WEBHOOK, alert, json_url, payload, post, unique
from tests.harness.cluster import Cluster
from tests.harness.processes import free_port, is_listening, wait_until
from tests.harness.provider import ScriptedServer, acme_config, json_reply
from tests.harness.servers import NatsServers
from tests.harness.small_disk import SmallDisk, needs_namespaces
from tests.harness.stack import NATTERJACK, Stack

CHAT = {"model": "dear", "messages": [{"role": "user", "content": "Hi"}]}


def checks(gateway):
    return gateway.stranger.get("/health/ready").json()["checks"]


def states(doctor_output):
    return {finding["check"]: finding for finding in json.loads(doctor_output)}


@needs_namespaces
def test_after_a_full_disk_it_repairs_itself_and_no_bill_is_lost(tmp_path, provider):
    with SmallDisk(tmp_path / "data") as disk, ScriptedServer(json_reply({})) as receiver:
        config = f'{acme_config(provider)}[alerts]\ntoken = "{TOKEN}"\nroutes = [{{notify = ["{json_url(receiver)}"]}}]'
        with (
            Stack(tmp_path, config, "chat,ledger,alerting", command=(*disk.prefix, *NATTERJACK)) as stack,
            ThreadPoolExecutor(40) as pool,
        ):
            key = stack.new_key()
            client, nats, ledger = stack.client(key["key"]), stack.child("nats"), stack.child("ledger")
            ledger.suspend()  # so that the stream holds a bill when it breaks
            assert client.post("/v1/chat/completions", json=CHAT).status_code == 200
            disk.fill()
            ledger.resume()
            answers = [pool.submit(client.post, "/v1/chat/completions", json=CHAT) for _ in range(40)]
            large = payload(alert(unique(), annotations={"description": "x" * 8000}))
            assert stack.client(TOKEN).post(WEBHOOK, json=large).status_code == 503
            wait_until(lambda: not checks(stack)["usage_log"] and not checks(stack)["alerts_log"])
            assert not stack.is_ready()
            assert 'natterjack_log_stores{log="usage",service="gateway"} 0.0' in stack.admin.get("/metrics").text
            disk.free()
            wait_until(stack.is_ready, 60)
            assert {answer.result().status_code for answer in answers} == {200}
            wait_until(lambda: stack.key_state(key)["requests"] == 41)
            post(stack, large)
            wait_until(lambda: receiver.seen)
            assert (stack.key_state(key)["spent_eur"], stack.child("nats")) == (1.23, nats)


@pytest.mark.parametrize(
    ("no_room", "replicas", "cause"), [(True, 1, "insufficient storage"), (False, 3, "replicas > 1 not supported")]
)
def test_a_nats_that_refuses_the_logs_is_reported(tmp_path, provider, no_room, replicas, cause):
    jetstream = {"store_dir": str(tmp_path / "store")} | ({"max_file_store": 0} if no_room else {})
    with (
        NatsServers(tmp_path / "nats", extra={"jetstream": jetstream}) as nats,
        Cluster(tmp_path, nats.url, acme_config(provider), {"NATTERJACK_BUS__REPLICAS": replicas}) as cluster,
    ):
        port, kind = free_port(), "ledger" if no_room else "alerting"
        worker = cluster.worker(kind, {"NATTERJACK_METRICS_PORT": port})
        doctor = cluster.run("doctor", ["doctor", "--json", "--port", free_port()])

        def is_ready():
            return httpx.get(f"http://127.0.0.1:{port}/health/ready", trust_env=False, verify=False).is_success

        worker.wait_for(lambda: is_listening(port) and "worker.ready" in worker.output and cause in worker.output)
        assert not is_ready()
        assert doctor.popen.wait(60) == 1
        for finding in (states(doctor.output)[name] for name in ("usage log", "alerts log")):
            assert (finding["state"], cause in finding["detail"]) == ("fail", True)
        if not no_room:
            return

        cluster.worker("chat")
        gateway = cluster.gateway()
        gateway.process.wait_for(lambda: gateway.stranger_gets("/health/live") and gateway.workers_alive("chat"))
        assert checks(gateway) == {"nats": True, "database": True, "usage_log": False}
        key = gateway.new_key()
        assert gateway.client(key["key"]).post("/v1/chat/completions", json=CHAT).status_code == 200
        assert gateway.key_state(key)["spent_eur"] == 0.03  # the ledger took the bill directly

        server, settings = nats.nodes[0], tmp_path / "nats" / "nats0.conf"
        settings.write_text(settings.read_text().replace('"max_file_store": 0', '"max_file_store": 10000000'))
        server.stop(signal.SIGTERM)
        server.start()
        wait_until(lambda: is_ready() and gateway.is_ready())
