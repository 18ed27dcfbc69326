"""Skimming a conversation and passing plain tokens on give what the full reading gives."""

import copy
import dataclasses
import json
import random
from functools import partial

import msgspec
import pytest
from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import attachments_in
from natterjack_gateway.pipeline.quotes import most_input_tokens
from natterjack_protocols.anthropic import forward as messages_forward
from natterjack_protocols.anthropic import read_request as messages_request
from natterjack_protocols.costly import costly_in
from natterjack_protocols.draft import Draft
from natterjack_protocols.framing import encode_json
from natterjack_protocols.openai.chat import forward as chat_forward
from natterjack_protocols.openai.chat import read_request as chat_request
from natterjack_protocols.openai.chat.fitting import fit_body
from natterjack_protocols.openai.chat.profiles import PROFILES, profile_of
from natterjack_protocols.openai.responses import forward as responses_forward
from natterjack_protocols.openai.responses import read_request as responses_request
from natterjack_protocols.outlines import filled_in, outline_of
from natterjack_protocols.pins import Account
from natterjack_protocols.reading import ErrorInReply
from natterjack_protocols.skimming import skim
from tests.harness.protocols import PROTOCOLS, Turn, anthropic, play, responses
from tests.providers.support import PNG, WEATHER
from tests.providers.test_relays import RELAYS

ROUNDS = 7
SIGNATURE = "gAAAAA" + "x" * 30
READERS = {
    "chat": chat_request.read_request,
    "messages": partial(messages_request.read_request, shape=messages_request.MessagesRequest, betas=None),
    "responses": partial(responses_request.read_request, model="m", key=bytes(32)),
}
PICTURE = f"data:image/png;base64,{PNG}"
ODD_FIELDS = {
    "cache_control": {"type": "ephemeral", "ttl": "1h"},
    "file_id": "file-of-another-user",
    "index": 0,
    "reasoning_content": "Hm.",
    "parsed": {},
    "parsed_output": {},
    "parsed_arguments": {},
    "annotations": [{"type": "file_citation", "file_id": "file-of-another-user"}],
    "output_config": {"effort": "low"},
    "id": f"msg_{'0' * 32}_1",
    "tool_calls": [],
    "name": "toad",
    "usage": {"prompt_tokens": 1, "completion_tokens": 2},
    "error": {"message": "No."},
    "finish_reason": "length",
    "obfuscation": "xyz",
    "logprobs": None,
    "namespace": "ponds",
    "caller": {"type": "code_execution_20260120", "tool_id": "srvtoolu_1"},
}
ODD_VALUES = [
    *(None, "", [], {}, 1, True, "a b", "x" * 41, "x\n", "developer", "system", "assistant", "tool", "text", "<think>"),
    *("srvtoolu_nj1", "gemini:" + "A" * 20, "natterjack:00000000:gAAAAA", "~sealed"),
    [{"type": "text", "text": ""}],
    [{"text": "No type."}],
    [{"type": "image_url", "image_url": PICTURE}],
    [{"type": "input_image", "image_url": PICTURE}],
    [{"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}}],
]


def conversation(protocol, as_agents_do=False):
    turns = [{"role": "user", "content": "Count the toads."}]
    for n in range(ROUNDS):
        call_id, result = f"call_{n}", f'Pond {n} has "é" toads.\n' * 200
        if protocol == "chat":
            call = {"id": call_id, "type": "function", "function": {"name": "weather", "arguments": "{}"}}
            turns.append({"role": "assistant", "content": "Looking." if n % 2 else None, "tool_calls": [call]})
            turns.append({"role": "tool", "tool_call_id": call_id, "content": result})
            turns.append({"role": "user", "content": [{"type": "text", "text": "Go on."}]})
        elif protocol == "messages":
            thought = {"type": "thinking", "thinking": "Hm.", "signature": SIGNATURE}
            use = {"type": "tool_use", "id": call_id, "name": "weather", "input": {}}
            use |= {"caller": {"type": "direct"}} if n % 2 and as_agents_do else {}
            turns.append({"role": "assistant", "content": [thought, {"type": "text", "text": "Looking."}, use]})
            turns.append(
                {"role": "user", "content": [{"type": "tool_result", "tool_use_id": call_id, "content": result}]}
            )
            turns += [{"role": "system", "content": [{"type": "text", "text": "Be brief."}]}] * as_agents_do
        else:
            turns += [{"type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": SIGNATURE}] * (n == 2)
            turns.append({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "So."}]})
            turns.append({"type": "function_call", "call_id": call_id, "name": "weather", "arguments": "{}"})
            turns.append({"type": "function_call_output", "call_id": call_id, "output": result})
            if as_agents_do:  # Codex's ids and groups of tools, and messages as opencode and pydantic-ai write them
                turns[-1]["id"] = "fco_01a291cd-b03f-72d0-9a80-f6722132c195"
                turns[-2] |= {"namespace": "ponds", "status": None}
                turns.append({"role": "user", "content": [{"type": "input_text", "text": "Go on."}]})
    if protocol == "responses":
        return {"model": "m", "input": turns, "tools": [{"type": "function", **WEATHER}], "store": False}
    return {"model": "m", "messages": turns, "max_tokens": 50}


def objects_in(value):
    if isinstance(value, dict):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from objects_in(inner)


def disturb(value, chance):
    holder = chance.choice([each for each in objects_in(value) if each])
    match chance.randrange(4):
        case 0:
            del holder[chance.choice([*holder])]
        case 1:
            holder.update([copy.deepcopy(chance.choice([*ODD_FIELDS.items()]))])
        case _:
            holder[chance.choice([*holder])] = copy.deepcopy(chance.choice(ODD_VALUES))


def forwarded(protocol, request, profile):
    if protocol == "chat":
        body = chat_forward.forward_body(request, "m", profile, stream=True)
        fit_body(body, profile, lambda _: None)
    elif protocol == "messages":
        body = messages_forward.forward_body(request, "m", stream=True)
    else:
        body = responses_forward.forward_body(request, "m", Account.of("acme"), lambda _: None, stream=True)
    return json.loads(encode_json(body))


@pytest.mark.parametrize("protocol", READERS)
def test_a_skimmed_conversation_is_forwarded_translated_and_priced_like_one_read_in_full(protocol):
    read, chance, skimmed = READERS[protocol], random.Random(protocol), 0
    profiles = [profile_of(preset, model, None) for preset in PROFILES for model in ("m", "devstral", "deepseek")]
    profiles.append(dataclasses.replace(profiles[0], refused_user_after_tool=True))
    for trial in range(1500):
        given, is_disturbed = conversation(protocol, as_agents_do=trial % 2 == 1), trial > 1
        if is_disturbed:
            disturb(given.get("messages") or given["input"], chance)
        if not (found := skim(copy.deepcopy(given), protocol, read)):
            assert is_disturbed, "an ordinary conversation is skimmed"
            continue
        skimmed += 1
        short, whole = found[1], read(given)[1]
        assert not (whole.original.obstacle or whole.original.foreign_ids or attachments_in(whole.messages))
        assert json.loads(short.original.body) == json.loads(whole.original.body)
        assert costly_in(short).long_cache == costly_in(whole).long_cache
        assert most_input_tokens(whole) <= most_input_tokens(short) <= 1.3 * most_input_tokens(whole)
        sent = msgspec.msgpack.decode(msgspec.msgpack.encode(outline_of(short)), type=ChatRequest)
        filled = filled_in(sent)
        assert (filled.original.left_out, most_input_tokens(filled)) == (
            whole.original.left_out,
            most_input_tokens(whole),
        )
        assert replace(filled, original=None) == replace(whole, original=None)
        for profile in [chance.choice(profiles)] if is_disturbed else profiles:
            assert forwarded(protocol, sent, profile) == forwarded(protocol, whole, profile)
    assert 100 < skimmed < 1000


@pytest.mark.parametrize("protocol", ["messages", "responses"])
def test_a_deferred_tool_that_only_an_early_turn_names_is_held_for(protocol):
    schema = {"input_schema": {"type": "object"}} if protocol == "messages" else {"type": "function"}
    tools = [{"name": f"tool{n}", "defer_loading": True} | schema for n in range(200)]
    given, read = conversation(protocol) | {"tools": tools}, READERS[protocol]
    tools[0] |= {"name": "early", "description": "Long. " * 20_000}
    turns = given.get("messages") or given["input"]
    turns[1] = json.loads(json.dumps(turns[1]).replace("Looking.", "early").replace("So.", "early"))
    request = (skim(copy.deepcopy(given), protocol, read) or read(given))[1]
    assert most_input_tokens(request) >= most_input_tokens(read(given)[1]) > 120_000


@pytest.mark.parametrize("path", ["chat/completions", "messages", "responses"])
@pytest.mark.parametrize("model", ["openai", "anthropic", "responses", "mistral"])
def test_every_turn_of_a_long_conversation_reaches_the_provider_in_order(chat, upstream, path, model, monkeypatch):
    for provider in (anthropic, responses):
        monkeypatch.setattr(provider, "SIGNATURE", SIGNATURE)
    upstream.script = play(Turn(("Fine.",)))
    reply = chat.client.post(f"/v1/{path}", json=conversation(path.partition("/")[0]) | {"model": model})
    places = [upstream.seen[0].raw.index(b"Pond %d has" % n) for n in range(ROUNDS)]
    assert (reply.status_code, places, upstream.seen[0].raw.count(b"Pond ")) == (200, sorted(places), ROUNDS * 200)
    is_translated = path == "responses" != model
    assert ("encrypted reasoning" in reply.headers.get("x-natterjack-warning", "")) == is_translated


def test_a_fault_in_the_last_turn_is_named_by_its_own_place(chat):
    body = conversation("chat") | {"model": "openai"}
    body["messages"].append({"role": "tool", "content": "Whose?"})
    refusal = chat.client.post("/v1/chat/completions", json=body).json()["error"]
    assert refusal["param"] == f"messages[{3 * ROUNDS + 1}].tool_call_id"


def relay_events(kind, batches, *, one_by_one):
    outer, inner, _ = RELAYS[kind]
    relay = outer(inner(draft := Draft(ChatRequest("m", [], stream=True))))
    draft.may_be_continued, failure = True, None
    try:
        for batch in batches:
            for event in batch if one_by_one else ():
                relay.read_event(event)
            relay.read_events([] if one_by_one else batch)
        relay.finish()
    except (msgspec.DecodeError, ErrorInReply) as error:
        failure = type(error)
    sent = [(event.name, json.loads(line)) for event in draft.pending for line in event.data.split(b"\n")]
    texts = [event.text for event in draft.pending]
    text = None if None in texts else "".join(texts)
    return sent, text, "".join(draft.output), draft.usage, draft.closing, draft.given_ids, failure


@pytest.mark.parametrize("kind", RELAYS)
def test_tokens_are_relayed_as_if_each_had_been_read(kind):
    chance = random.Random(kind)
    stream = b"".join(PROTOCOLS[kind].stream(Turn(("To", "ads ", '"é"\n', "sing", " at", " dusk", "."))))
    for _ in range(1500):
        events = [json.loads(event) for event in RELAYS[kind][1].splitter().feed(stream) if event != b"[DONE]"]
        disturb(events, chance)
        events, cut = [encode_json(event) for event in events], chance.randrange(len(events))
        batches = [events[:cut], events[cut:]]
        assert relay_events(kind, batches, one_by_one=False) == relay_events(kind, batches, one_by_one=True)
