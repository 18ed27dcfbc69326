"""A full gateway or queue refuses without waiting for room, and finishes what it has taken."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness.cluster import Cluster
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config, openai_answer
from tests.harness.servers import NatsServers

BODY = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        ({"NATTERJACK_LIMITS__OPEN_JOBS": 2}, "This gateway holds as many requests as limits.open_jobs allows."),
        (
            {"NATTERJACK_CHAT__CONCURRENCY": 1, "NATTERJACK_BUS__QUEUE_SIZE": 1},
            "The chat queue is full: it takes bus.queue_size jobs, and 64 MB.",
        ),
    ],
    ids=["gateway", "queue"],
)
def test_overload_is_a_503_while_the_answers_under_way_go_on(tmp_path, provider, env, cause):
    provider.script = openai_answer(gate=(gate := threading.Event()))
    with NatsServers(tmp_path) as nats, Cluster(tmp_path, nats.url, acme_config(provider), env) as cluster:
        cluster.worker("chat"), cluster.worker("ledger")
        client = cluster.gateway().wait_ready(chat=1, ledger=1).new_client()
        with ThreadPoolExecutor(8) as pool:
            calls = [pool.submit(client.post, "/v1/chat/completions", json=BODY) for _ in range(8)]
            try:
                wait_until(lambda: sum(call.done() for call in calls) >= 6)
            finally:
                gate.set()
    replies = [call.result() for call in calls]
    refused = [reply for reply in replies if reply.status_code != 200]
    assert 6 <= len(refused) < 8
    assert {(r.status_code, r.headers["retry-after"], r.json()["error"]["message"]) for r in refused} == {
        (503, "1", cause)
    }
