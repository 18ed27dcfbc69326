"""Answers outlive connections, gateways and workers, or end in an error."""

import signal
import socket
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import psutil
import pytest

from tests.harness.processes import wait_until
from tests.harness.provider import openai_answer
from tests.harness.stack import sse_events

WORDS = ["one", " two", " three", " four"]
WHOLE = "".join(WORDS)


@pytest.fixture
def gate(provider):
    provider.script = openai_answer(WORDS, gate=(gate := threading.Event()))
    yield gate
    gate.set()


def billed(pair, requests=1):
    wait_until(lambda: pair.gateways[1].key_state(pair.key)["requests"] >= requests)
    return pair.gateways[1].key_state(pair.key)


def test_a_resumable_answer_is_the_same_from_any_gateway_and_only_for_its_owner(pair, reading, gate, provider):
    first = reading.start(pair.clients[0], resumable=True).until("one")
    first.response.close()
    rest = reading.resume(first, pair.clients[1])
    gate.set()
    assert (rest.until().text, rest.end) == (WHOLE, "[DONE]")

    path = f"/v1/streams/{first.id}"
    events = sse_events(pair.clients[0].get(path).text)
    assert [event["id"] for event in events] == [str(number) for number in range(1, 8)]
    for after in range(8):
        assert sse_events(pair.clients[1].get(path, headers={"Last-Event-ID": str(after)}).text) == events[after:]
    other = pair.gateways[0].new_client()
    assert [other.get(path).status_code, other.delete(path).status_code] == [404, 404]
    assert [pair.clients[0].get(f"/v1/streams/{id_}").status_code for id_ in ("0" * 32, "*", "a.b")] == [404] * 3
    assert pair.clients[0].get(path, headers={"Last-Event-ID": "x"}).status_code == 400
    assert pair.clients[0].delete(path).json()["cancelled"] is False
    assert (billed(pair)["tokens"], len(provider.seen)) == (14, 1)


def test_deleting_a_stream_stops_the_provider_and_tells_its_reader(pair, reading, gate, provider):
    first = reading.start(pair.clients[0], resumable=True).until("one")
    assert pair.clients[1].delete(f"/v1/streams/{first.id}").json()["cancelled"] is True
    assert (first.until().text, first.end) == ("one", "cancelled")
    assert provider.seen[0].closed_early.wait(30)
    assert billed(pair)["spent_eur"] > 0


def test_a_dead_workers_jobs_are_run_again_finished_by_prefill_or_end_in_an_error(pair, reading, gate, provider):
    pair.workers[1].stop()
    continued, broken = (reading.start(pair.clients[0], model).until("one") for model in ("fast", "dear"))
    with ThreadPoolExecutor() as pool:
        body = {"model": "dear", "messages": [{"role": "user", "content": "Count."}]}
        unseen = pool.submit(pair.clients[0].post, "/v1/chat/completions", json=body)
        wait_until(lambda: len(provider.seen) == 3)
        pair.workers[1].start()
        pair.gateways[0].wait_ready(chat=2)
        pair.workers[0].kill()
        gate.set()
    assert unseen.result().json()["choices"][0]["message"]["content"] == WHOLE
    assert (continued.until().text, continued.end) == (WHOLE, "[DONE]")
    assert (broken.until().text, broken.end) == ("one", "worker_lost")
    assert {"role": "assistant", "content": "one"} in [call.body["messages"][-1] for call in provider.seen[3:]]
    assert billed(pair, 2)["requests"] == 2, "an answer that we lost is free"


@pytest.mark.parametrize("resumable", [False, True])
def test_a_worker_that_only_paused_adds_nothing_and_charges_nothing(pair, reading, gate, provider, resumable):
    stream = reading.start(pair.clients[0], resumable=resumable).until("one")
    sleeper = pair.worker_calling(provider.seen[0])
    sleeper.pause()
    gate.set()
    provider.script = openai_answer(WORDS, gate=(second_gate := threading.Event()))
    stream.until("two")
    sleeper.resume()
    pair.gateways[0].wait_ready(chat=2)
    second_gate.set()
    assert (stream.until().text, stream.end) == (WHOLE, "[DONE]")
    wait_until(lambda: billed(pair)["tokens"] == 13)  # the second attempt's, whose prompt is taken to hold "one"
    assert billed(pair)["requests"] == 1


def test_a_resumable_answer_outlives_both_its_gateway_and_its_worker(pair, reading, gate, provider):
    first = reading.start(pair.clients[0], resumable=True).until("one")
    pair.worker_calling(provider.seen[0]).kill()
    pair.gateways[0].process.kill()
    gate.set()
    rest = reading.resume(first, pair.clients[1]).until()
    assert (rest.text, rest.end, billed(pair)["requests"]) == (WHOLE, "[DONE]", 1)


def test_a_job_whose_gateway_and_worker_die_together_is_still_in_the_books(pair, reading, gate, provider):
    def rows():
        with closing(sqlite3.connect(pair.database)) as database:
            query = "SELECT outcome, cost FROM usage_records WHERE key_id = ? ORDER BY outcome"
            return database.execute(query, [pair.key["id"]]).fetchall()

    pair.workers[1].stop()
    orphan = reading.start(pair.clients[0], "dear").until("one")
    pair.gateways[0].process.kill()
    pair.workers[0].kill()
    with pytest.raises(httpx.RemoteProtocolError, match="incomplete"):
        orphan.until()
    starts = pair.workers[1].output.count("worker.ready")
    pair.workers[1].start()
    wait_until(lambda: pair.workers[1].output.count("worker.ready") > starts)
    running = reading.start(pair.clients[1], "dear", resumable=True).until("one")
    assert wait_until(rows, 60) == [("lost", 0)], "a job that runs has no row yet"
    gate.set()
    assert running.until().end == "[DONE]"
    assert wait_until(lambda: rows()[1:]) == [("ok", 40_000_000)]


def test_sigterm_lets_open_answers_finish(pair, reading, gate, provider):
    stream = reading.start(pair.clients[0], "dear").until("one")
    stopping = [pair.worker_calling(provider.seen[0]), pair.gateways[0].process]
    for process in stopping:
        process.popen.send_signal(signal.SIGTERM)
    wait_until(lambda: not pair.gateways[0].is_ready() and pair.gateways[1].workers_alive("chat") == 1)
    gate.set()
    assert (stream.until().text, stream.end) == (WHOLE, "[DONE]")
    assert [process.popen.wait(30) for process in stopping] == [0, 0]
    assert billed(pair)["spent_eur"] == 0.04


def test_an_answer_that_outlasts_the_grace_time_ends_in_an_error(pair, reading, gate):
    stream = reading.start(pair.clients[0]).until("one")
    pair.gateways[0].process.popen.send_signal(signal.SIGINT)
    assert (stream.until().text, stream.end) == ("one", "unavailable")
    assert pair.gateways[0].process.popen.wait(30) == 0
    assert billed(pair)["requests"] == 1


@pytest.mark.parametrize("resumable", [False, True])
def test_a_client_that_does_not_read_grows_no_memory_and_holds_up_nobody(pair, reading, provider, resumable):
    provider.script = openai_answer(["x" * 10_000] * 6000)
    gateway = psutil.Process(pair.gateways[0].process.popen.pid)
    before = gateway.memory_info().rss
    body = '{"model": "fast", "stream": true, "messages": [{"role": "user", "content": "Go."}]}'
    head = (
        f"POST /v1/chat/completions HTTP/1.1\r\nHost: x\r\nX-Resumable: {resumable}\r\nContent-Length: {len(body)}\r\n"
    )
    with socket.create_connection(("127.0.0.1", pair.gateways[0].port)) as stalled:
        stalled.sendall(f"{head}Authorization: Bearer {pair.key['key']}\r\n\r\n{body}".encode())
        wait_until(lambda: provider.seen)
        provider.script = openai_answer(WORDS, pause=0.5)
        assert reading.start(pair.clients[0]).until().text == WHOLE
        assert gateway.memory_info().rss - before < 15_000_000, "the answer has 60 MB"
