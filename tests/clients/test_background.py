"""Background responses, which any gateway serves."""

import threading

import openai
import pytest

from tests.clients.support import HELLO, call, openai_client, says
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, openai_answer
from tests.harness.stack import sse_events

ASK = {"model": "fast", "input": "Hello", "background": True}


@pytest.fixture
def key(gateway):
    return gateway.new_key()["key"]


@pytest.fixture
def here(gateways, key):
    return openai_client(gateways[0], key).responses


@pytest.fixture
def there(gateways, key):
    return openai_client(gateways[1], key).responses


@pytest.fixture
def gate(acme):
    """The answer stops after "Hello" until this is set."""
    gate = threading.Event()
    acme.script = openai_answer(gate=gate)
    yield gate
    gate.set()


def ended(responses, response_id):
    wait_until(lambda: responses.retrieve(response_id).status not in ("queued", "in_progress"))
    return responses.retrieve(response_id)


def test_polling_shows_the_answer_as_it_grows(here, there, gate):
    started = here.create(**ASK, metadata={"job": "7"})
    assert (started.status, started.background, started.output) == ("queued", True, [])
    wait_until(lambda: there.retrieve(started.id).output_text == "Hello")
    assert there.retrieve(started.id).status == "in_progress"
    gate.set()
    done = ended(there, started.id)
    assert (done.status, done.output_text, done.usage.total_tokens) == ("completed", "Hello there!", 13)
    assert (done.id, done.created_at, done.metadata) == (started.id, started.created_at, {"job": "7"})
    assert here.cancel(started.id) == done


def test_a_dropped_stream_goes_on_from_its_sequence_number(here, there, gate):
    seen = []
    with here.create(**ASK, stream=True) as stream:
        for event in stream:
            seen.append(event)
            if event.type == "response.output_text.delta":
                break
    rest = there.retrieve(seen[0].response.id, stream=True, starting_after=seen[-1].sequence_number)
    gate.set()
    seen += rest
    assert [event.sequence_number for event in seen] == list(range(len(seen)))
    assert "".join(event.delta for event in seen if event.type.endswith(".delta")) == "Hello there!"
    with here.stream(response_id=seen[0].response.id, starting_after=3) as helper:
        assert next(helper).sequence_number == 4
        assert helper.get_final_response().output_text == "Hello there!"


def test_every_cut_replays_the_same_events(gateways, key, here, there, acme):
    acme.script = says("tool_calls", reasoning_content="Hm.", content="Hi", tool_calls=[call("call_1", "{}", "c2ln")])
    events = list(here.create(**ASK, stream=True))
    response = events[-1].response
    for cut in range(len(events) + 1):
        assert list(there.retrieve(response.id, stream=True, starting_after=cut)) == events[cut + 1 :]
    assert there.retrieve(response.id) == response
    headers = {"Last-Event-ID": "5"}
    replayed = gateways[1].client(key).get(f"/v1/streams/{response.id.removeprefix('resp_')}", headers=headers)
    assert [event["data"] for event in sse_events(replayed.text)] == [event.to_dict() for event in events[5:]]


def test_cancelling_stops_the_provider_and_every_reader(here, there, acme, gate):
    stream = here.create(**ASK, stream=True)
    response_id = next(stream).response.id
    next(event for event in stream if event.type == "response.output_text.delta")
    cancelled = there.cancel(response_id)
    assert (cancelled.status, cancelled.output_text, cancelled.output[0].status) == ("cancelled", "Hello", "incomplete")
    assert acme.seen[0].closed_early.wait(30)
    assert [event.response.status for event in stream] == ["cancelled"]
    assert here.cancel(response_id) == here.retrieve(response_id) == cancelled


def test_a_providers_refusal_is_a_failed_response(here, there, acme):
    acme.script = error_reply(400, "That is too long.")
    failed = ended(there, here.create(**ASK).id)
    assert (failed.status, failed.error.code) == ("failed", "invalid_prompt")
    assert "too long" in failed.error.message


def test_only_the_owner_reads_or_cancels(gateway, here, gate):
    response_id = here.create(**ASK).id
    other = openai_client(gateway).responses
    for attempt in (other.retrieve, other.cancel, lambda name: other.retrieve(name, stream=True)):
        with pytest.raises(openai.NotFoundError):
            attempt(response_id)
    gate.set()
    assert ended(here, response_id).status == "completed"


def test_another_apis_stream_is_not_a_response(user, acme):
    body = {"model": "fast", "messages": HELLO, "stream": True}
    stream_id = user.post("/v1/chat/completions", json=body, headers={"X-Resumable": "true"}).headers["x-stream-id"]
    for name in (f"resp_{stream_id}", "resp_", "resp_*.>"):
        assert user.get(f"/v1/responses/{name}").status_code == 404


def test_a_request_larger_than_a_nats_message(here, there):
    instructions = "Be brief. " * 250_000
    done = ended(there, here.create(**ASK, instructions=instructions).id)
    assert (done.output_text, done.instructions == instructions) == ("Hello there!", True)


def test_the_answer_outlives_the_gateway_that_took_it(cluster, key, there, gate):
    doomed = cluster.gateway().wait_ready(chat=1)
    response_id = openai_client(doomed, key).responses.create(**ASK).id
    wait_until(lambda: there.retrieve(response_id).output_text == "Hello")
    doomed.process.kill()
    gate.set()
    assert ended(there, response_id).output_text == "Hello there!"
