"""Stored responses, on any gateway and any provider, for their owner alone."""

import time

import openai
import pytest

from natterjack_store.content import shelf
from natterjack_store.tables.access import ADMIN_USER_ID
from tests.clients.support import HELLO, call, openai_client, says
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config, openai_answer
from tests.harness.stack import Stack, sse_data

REQUIRED = (
    "id object created_at completed_at status incomplete_details model previous_response_id instructions output error "
    "tools tool_choice truncation parallel_tool_calls text top_p presence_penalty frequency_penalty top_logprobs "
    "temperature reasoning usage max_output_tokens max_tool_calls store background service_tier metadata "
    "safety_identifier prompt_cache_key"
)
ANSWER = {"role": "assistant", "content": "Hello there!"}


@pytest.fixture
def apis(gateways, acme):
    """One user's, on each gateway."""
    key = gateways[0].new_key()["key"]
    return [openai_client(gateway, key).responses for gateway in gateways]


@pytest.mark.parametrize("options", [{}, {"stream": True}, {"stream": True, "background": True}], ids=str)
def test_a_conversation_goes_on_at_another_gateway(apis, acme, options):
    here, there = apis
    first = here.create(model="fast", input="Hello", instructions="Only once.", **options)
    first = list(first)[-1].response if options else first
    second = there.create(model="fast", input="Hello", previous_response_id=first.id)
    here.create(model="fast", input="Hello", previous_response_id=second.id)
    assert acme.seen[2].body["messages"] == [*HELLO, ANSWER, *HELLO, ANSWER, *HELLO]
    assert (second.previous_response_id, there.retrieve(first.id)) == (first.id, first)


def test_items_can_be_referred_to(apis, acme):
    here, there = apis
    acme.script = says("tool_calls", reasoning_content="Hm.", tool_calls=[call("call_1", "{}")])
    references = [{"type": "item_reference", "id": item.id} for item in here.create(model="fast", input="Hello").output]
    result = {"type": "function_call_output", "call_id": "call_1", "output": "ok"}
    there.create(model="fast", input=[*HELLO, *references, result])
    earlier = acme.seen[1].body["messages"][1]
    assert (earlier["reasoning_content"], earlier["tool_calls"]) == ("Hm.", [call("call_1", "{}")])


def test_input_items_come_in_pages(apis):
    texts = [f"turn {n}" for n in range(5)]
    made = apis[0].create(model="fast", input=[{"role": "user", "content": text} for text in texts])
    assert [item.content[0].text for item in apis[1].input_items.list(made.id, limit=2, order="asc")] == texts
    assert apis[1].input_items.list(made.id).data[0].content[0].text == "turn 4"


def assert_gone(api, made):
    for read in (api.retrieve, api.input_items.list, api.delete):
        with pytest.raises(openai.NotFoundError):
            read(made.id)
    with pytest.raises(openai.BadRequestError, match="previous_response_id"):
        api.create(model="fast", input="Hello", previous_response_id=made.id)
    with pytest.raises(openai.BadRequestError, match="no stored item"):
        api.create(model="fast", input=[{"type": "item_reference", "id": made.output[0].id}])


def test_it_is_gone_for_another_user_after_deleting_and_with_store_false(apis, gateway):
    made = apis[0].create(model="fast", input="Hello")
    assert_gone(openai_client(gateway).responses, made)
    apis[1].delete(made.id)
    assert_gone(apis[0], made)
    assert_gone(apis[0], apis[0].create(model="fast", input="Hello", store=False))
    in_background = list(apis[0].create(model="fast", input="Hello", background=True, stream=True))[-1].response
    apis[1].delete(in_background.id)
    assert_gone(apis[0], in_background)


def test_one_that_is_larger_than_a_nats_message_comes_back_whole(apis, acme):
    text = "".join(f"{n} " for n in range(300_000))
    first = apis[0].create(model="fast", input=text)
    apis[1].create(model="fast", input="Hello", previous_response_id=first.id)
    assert (acme.seen[1].body["messages"][0]["content"] == text) is True


def test_every_required_field_is_there(user, acme):
    body = {"model": "fast", "input": "Hello", "tools": [{"type": "function", "name": "a"}]}
    events = sse_data(user.post("/v1/responses", json=body | {"stream": True}).text)
    for response in (events[0]["response"], events[-1]["response"], user.post("/v1/responses", json=body).json()):
        assert set(response) == set(REQUIRED.split())
        assert set(response["tools"][0]) == {"type", "name", "description", "parameters", "strict"}
        assert None not in (response["temperature"], response["top_p"], response["text"]["format"])


def test_tokens_are_counted_with_the_stored_turns(apis, acme):
    first = apis[0].create(model="fast", input="Hello " * 50)
    count = apis[1].input_tokens.count
    alone = count(model="fast", input="Hi").input_tokens
    assert count(model="fast", input="Hi", previous_response_id=first.id).input_tokens > alone + 50
    assert len(acme.seen) == 1


def test_a_compacted_conversation_has_the_users_words_and_the_summary(gateways, gateway, acme):
    key = gateway.new_key()["key"]
    apis = [each.openai(key).responses for each in gateways]  # the SDK's types have no user's message in `output`
    acme.script = openai_answer(["We said hello."])
    compacted = apis[0].compact(model="fast", input=[*HELLO, ANSWER])
    items = [item.to_dict(warnings=False) for item in compacted.output]
    apis[1].create(model="fast", input=[*items, *HELLO])
    said, summary, _ = (message["content"] for message in acme.seen[1].body["messages"])
    assert (said, summary.endswith("We said hello."), compacted.usage.output_tokens) == ("Hello", True, 1)
    with pytest.raises(openai.BadRequestError, match="encrypted_content"):
        openai_client(gateway).responses.create(model="fast", input=items)


def test_in_the_database_they_outlive_a_restart_and_off_keeps_none(tmp_path, acme):
    config = f'{acme_config(acme)}\n[responses]\nkeep = "database"\n'
    with Stack(tmp_path, config, workers="chat") as stack:
        key = stack.new_key()["key"]
        made = stack.openai(key).responses.create(model="fast", input="Hello")
    with Stack(tmp_path, config, workers="chat") as stack:
        assert stack.openai(key).responses.retrieve(made.id) == made
    with Stack(tmp_path, config.replace('"database"', '"off"'), workers="chat") as stack:
        reply = stack.openai(key).responses.with_raw_response.create(model="fast", input="Hello", store=True)
        assert "'store'" in reply.headers["x-natterjack-warning"]
        assert_gone(stack.openai(key).responses, reply.parse())


async def test_the_database_drops_a_users_oldest_and_the_expired(database, monkeypatch):
    for key in "abc":
        await database.write(shelf.put, ADMIN_USER_ID, {key: b"12345"}, 60, 10)
    assert set(await database.read(shelf.get, ADMIN_USER_ID, list("abc"))) == {"b", "c"}
    later = time.time() + 61
    monkeypatch.setattr(shelf.time, "time", lambda: later)
    await database.write(shelf.sweep)
    monkeypatch.undo()
    assert await database.read(shelf.get, ADMIN_USER_ID, list("abc")) == {}


def test_in_memory_they_are_bounded_and_never_on_disk(tmp_path, acme):
    with Stack(tmp_path, f"{acme_config(acme)}\n[responses]\nmegabytes = 1\nseconds = 5\n", workers="chat") as stack:
        api = stack.new_client()

        def ask(repeats, **options):
            return api.post("/v1/responses", json={"model": "fast", "input": "secret-toad " * repeats, **options})

        def is_kept(reply):
            return api.get(f"/v1/responses/{reply.json()['id']}").status_code == 200

        oldest, *_, newest = [ask(20_000) for _ in range(6)]
        assert (is_kept(newest), is_kept(oldest)) == (True, False)
        too_large = ask(30_000)
        assert (too_large.json()["store"], "not stored" in too_large.headers["x-natterjack-warning"]) == (False, True)
        assert ": warning: The response was not stored" in ask(30_000, stream=True).text
        assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"secret-toad" in path.read_bytes()]
        wait_until(lambda: not is_kept(newest))
