"""The replay passes what arrives whole and names what does not. Its recordings are made up here."""

import base64
import gzip
import json
from dataclasses import replace

import httpx
import pytest

from tests.harness.protocols import Call, Turn, anthropic, gemini, ollama, openai, responses
from tests.media.sounds import encoded, tone
from tests.replay.__main__ import print_misses, print_rates
from tests.replay.media import stand_in_picture
from tests.replay.player import Player, judged, sort_out
from tests.replay.recordings import Body, load

TURN = Turn(("Seven", " toads."), ("Counting.",), (Call("count", {"pond": "north"}),))
ASKED = [{"role": "user", "content": "How many?"}]
OPENAI = "https://api.openai.com/v1"
GOOGLE = "https://generativelanguage.googleapis.com/v1beta/models"
CONTENTS = {"contents": [{"role": "user", "parts": [{"text": "How many?"}]}]}
WITH_USAGE = {"stream_options": {"include_usage": True}}
OFFICE_FILE = {"type": "input_file", "filename": "a.csv", "file_data": "data:text/csv;base64,YSxiCjEsMgo="}


def b64(data):
    return base64.b64encode(data).decode()


def side(body, media_type="application/json"):
    content = {"base64": b64(body)} if isinstance(body, bytes) else {"json": body}
    return {"headers": {"content-type": media_type}, **content}


def both_ways(protocol, url, asked, when_streamed=None):
    asked = asked | {"model": "gpt-4.1"}
    stream = side(b"".join(protocol.stream(TURN)), protocol.STREAM_TYPE)
    return {
        url: (url, side(asked), side(protocol.whole(TURN))),
        f"{url} streamed": (url, side(asked | {"stream": True} | (when_streamed or {})), stream),
    }


def form(fields, **files):
    request = httpx.Request("POST", "http://127.0.0.1", data=fields, files=files)
    return side(request.read(), request.headers["content-type"])


# A source's name, then the URL, the request, the reply and its status.
EXCHANGES = {
    **both_ways(openai, f"{OPENAI}/chat/completions", {"messages": ASKED, "tools": []}, WITH_USAGE),
    **both_ways(responses, f"{OPENAI}/responses", {"input": ASKED}),
    **both_ways(anthropic, "https://api.anthropic.com/v1/messages", {"messages": ASKED, "max_tokens": 9}),
    "office file": (
        f"{OPENAI}/responses",
        side({"model": "gpt-5", "input": [{"role": "user", "content": [OFFICE_FILE]}]}),
        side(responses.whole(TURN)),
    ),
    "gemini": (f"{GOOGLE}/gemini-3-flash:generateContent", side(CONTENTS), side(gemini.whole(TURN))),
    "gemini streamed": (
        f"{GOOGLE}/gemini-3-flash:streamGenerateContent?alt=sse",
        side(CONTENTS),
        side(b"".join(gemini.stream(TURN)), gemini.STREAM_TYPE),
    ),
    "gemini refusing": (f"{GOOGLE}/gemini-3:generateContent", side(CONTENTS), side(gemini.error(400, "Seven?")), 400),
    "ollama": (
        "http://localhost:11434/api/chat",
        side({"model": "qwen3", "messages": ASKED}),
        side(b"".join(ollama.stream(TURN)), ollama.STREAM_TYPE),
    ),
    "embeddings": (
        f"{OPENAI}/embeddings",
        side({"model": "text-embedding-3-small", "input": "toad"}),
        side({"data": [{"index": 0, "embedding": [0.7, -0.1]}], "usage": {"prompt_tokens": 7}}),
    ),
    "models": ("https://api.cerebras.ai/v1/models", {"method": "GET"}, side({"data": [{"id": "Seven-8b"}]})),
    "bare list": (
        "https://api.together.xyz/v1/models",
        {"method": "GET"},
        side([{"id": "Seven-70b", "type": "chat", "created": "May"}, {"id": "flux", "type": "image"}]),
    ),
    "speech": (
        f"{OPENAI}/audio/speech",
        side({"model": "tts-1", "input": "How many?", "voice": "nova"}),
        side(encoded(tone(0.5), "mp3"), "audio/mpeg"),
    ),
    "linked picture": (
        "https://api.x.ai/v1/images/generations",
        side({"model": "grok-image", "prompt": "How many?"}),
        side({"data": [{"url": "http://127.0.0.1:9/never-fetched.png", "revised_prompt": "Seven toads."}]}),
    ),
    "picture": (
        f"{OPENAI}/images/generations",
        side({"model": "gpt-image-1", "prompt": "How many?", "size": "1024x1024"}),
        side({"data": [{"b64_json": b64(stand_in_picture())}]}),
    ),
    "edited picture": (
        f"{OPENAI}/images/edits",
        form({"model": "gpt-image-1", "prompt": "How many?"}, image=("a.png", stand_in_picture())),
        side({"data": [{"b64_json": b64(stand_in_picture())}]}),
    ),
    "transcription": (
        f"{OPENAI}/audio/transcriptions",
        form({"model": "whisper-1"}, file=("a.wav", encoded(tone(0.5)))),
        side({"text": "Seven toads."}),
    ),
    "unspoken": ("https://api.example.com/v1/fine_tuning", side({}), side({})),
}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    with gzip.open(folder / "made-up.jsonl.gz", "wt") as file:
        for source, (url, request, reply, *status) in EXCHANGES.items():
            sides = {"request": {"method": "POST", "url": url} | request, "response": reply}
            sides["response"] = reply | {"status": status[0] if status else 200}
            print(json.dumps({"source": source, "turn": 0, **sides}), file=file)
    cases, apart = sort_out(load(folder))
    with Player(cases, folder / "stack") as player:
        for case in cases:
            player.play(case)
    return {case.recording.source: case for case in cases}, apart


def changed(body, old, new):
    return Body(body.data.replace(old, new), body.headers, body.status)


def test_what_arrives_whole_matches_and_other_protocols_are_counted_apart(replayed, capsys):
    cases, apart = replayed
    assert {source: case.differences for source, case in cases.items()} == {
        source: [] for source in EXCHANGES if source != "unspoken"
    }
    assert print_rates(list(cases.values()), apart) == 0
    assert "1  POST api.example.com/v1/fine_tuning" in (report := capsys.readouterr().out)
    assert "2  an empty list of tools was left out" in report


def test_a_word_that_changes_on_the_way_to_either_side_is_a_miss(replayed):
    for source, case in replayed[0].items():
        if b"Seven" in case.recording.reply.data:
            assert judged(replace(case, reply=changed(case.reply, b"Seven", b"Eight"))).differences, source
        if b"How many" in case.recording.request.data:
            asked = [(path, changed(body, b"How many", b"How few")) for path, body in case.asked]
            assert judged(replace(case, asked=asked)).differences, source


def test_a_miss_is_named_and_fails_the_run(replayed, capsys):
    case = replayed[0]["gemini"]
    case = judged(replace(case, reply=changed(case.reply, b"thought_signature", b"other")))
    print_misses([case], in_full=True)
    assert print_rates([case], {}) == 1
    assert 'reply.calls[0].thought_signature: recorded "c2lnbmVk", replayed nothing' in capsys.readouterr().out
