"""The starter Whisper, through the public routes."""

import io
import random
import re

import av
import numpy as np
import openai
import psutil
import pytest

from tests.harness.provider import ScriptedServer, json_reply
from tests.media.bills import bill_of
from tests.media.sounds import FORMATS, SENTENCE, encoded, silence, spoken, words

OPENAI = "/v1/audio/transcriptions"
CHUK = "/v1/ai/transcribe-audio"


def transcribe(stack, audio, **options):
    return stack.openai().audio.transcriptions.create(model="whisper-1", file=("a", audio), **options)


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_is_heard_whatever_its_file_is_called(stack, name):
    audio = encoded(spoken(), name)
    if name == "webm":
        assert av.open(io.BytesIO(audio)).duration is None
    body = stack.new_client().post(CHUK, files={"audio_file": ("blob", audio)}).json()
    assert words(body["text"]) == words(SENTENCE)
    assert body["x_groq"]["metadata"]["duration"] == pytest.approx(len(spoken()) / 22_050, abs=0.15)


def test_quantagem_gets_plain_text_and_nothing_is_kept(stack):
    key = stack.new_key(budget_eur=0)
    reply = stack.client(key["key"]).post("/api/stt/transcribe", files={"audio_file": ("a.webm", encoded(spoken()))})
    assert reply.headers["content-type"] == "text/plain; charset=utf-8"
    assert words(reply.text) == words(SENTENCE)
    row = bill_of(stack, key)
    assert (row["model"], row["units"], row["cost"]) == ("starter-transcription", 4, 0)
    assert stack.files_holding("playing in the garden") == []


def test_verbose_json_has_times_and_the_prompt_guides_spelling(stack):
    audio = encoded(np.concatenate([silence(5), spoken("My friend Katherine lives here.")]), rate=16_000)
    heard = transcribe(
        stack,
        audio,
        response_format="verbose_json",
        timestamp_granularities=["word"],
        language="en-GB",
        prompt="Kathryn is my friend. I often visit Kathryn.",
    )
    assert [words(word.word)[0] for word in heard.words] == ["my", "friend", "kathryn", "lives", "here"]
    assert 4.3 < heard.segments[0].start < heard.words[-1].start < heard.segments[-1].end <= heard.duration
    assert heard.language == "en" and heard.segments[0].avg_logprob < 0


def test_subtitles_and_the_temperature(stack):
    audio = encoded(spoken())
    assert re.match(
        r"1\n00:00:00,\d{3} --> 00:00:0\d,\d{3}\n[Tt]he weather", transcribe(stack, audio, response_format="srt")
    )
    assert transcribe(stack, audio, response_format="verbose_json", temperature=0.25).segments[0].temperature == 0.25


@pytest.mark.parametrize("seconds", [0.01, 3])
def test_silence_is_empty_text(stack, seconds):
    reply = stack.new_client().post(
        "/protected/transcribe-audio", files={"audio_file": ("a.wav", encoded(silence(seconds)))}
    )
    assert (reply.status_code, reply.json()["text"]) == (200, "")


@pytest.mark.parametrize("stream", [False, True])
def test_an_english_only_model_asked_for_german_says_so(stack, stream):
    with pytest.raises(openai.BadRequestError, match="English-only") as refusal:
        transcribe(stack, encoded(silence(1)), language="de", stream=stream)
    assert refusal.value.param == "language"


@pytest.mark.parametrize(
    "data",
    [b"just some text", b"%PDF-1.4\n" * 500, b"RIFF\0\0\0\0WAVEjunk", b"ID3" + random.Random(1).randbytes(99_999)],
)
def test_what_is_not_audio_is_refused(stack, data):
    reply = stack.new_client().post(CHUK, files={"audio_file": ("a.mp3", data, "audio/mpeg")})
    assert reply.status_code == 415
    assert "not audio" in reply.json()["detail"]


def test_a_playlist_is_not_followed(stack):
    asked = []

    async def note(exchange):
        asked.append(exchange.request.path)
        return await json_reply({})(exchange)

    with ScriptedServer(on_get=note) as server:
        playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{server.url}/a.mp3\n#EXT-X-ENDLIST\n"
        reply = stack.new_client().post(CHUK, files={"audio_file": ("a.m3u8", playlist)})
    assert (reply.status_code, asked) == (415, [])


@pytest.mark.parametrize(
    ("fields", "audio", "status", "param"),
    [
        ({"temperature": "3"}, b"x", 400, "temperature"),
        ({"language": "no such"}, b"x", 400, "language"),
        ({"response_format": "xml"}, b"x", 400, "response_format"),
        ({"model": "no-such-model"}, b"x", 404, "model"),
        ({}, b"", 400, "file"),
    ],
)
def test_bad_fields_are_named(stack, fields, audio, status, param):
    reply = stack.new_client().post(OPENAI, data=fields, files={"file": ("a.wav", audio)})
    assert (reply.status_code, reply.json()["error"]["param"]) == (status, param)


def test_an_hour_streams_in_order_in_bounded_memory(stack):
    """The first sentence lies across the five-minute mark, and the last follows a long quiet."""
    last = "This is the end of the meeting."
    audio = encoded(np.concatenate([silence(298), spoken(), silence(3300), spoken(last)]))
    *deltas, done = transcribe(stack, audio, stream=True)
    assert words(done.text) == words(f"{SENTENCE} {last}")
    assert "".join(event.delta for event in deltas) == done.text
    assert deltas[-1].end == pytest.approx(3604, abs=3)
    if psutil.LINUX:
        for child in stack.child("transcription").children():
            with open(f"/proc/{child.pid}/status") as status:
                assert int(re.search(r"VmHWM:\s+(\d+)", status.read())[1]) < 800_000


def test_an_engine_that_died_is_replaced(stack):
    transcribe(stack, encoded(silence(1)))
    engines = stack.child("transcription").children()
    for engine in engines:
        engine.kill()
    psutil.wait_procs(engines, timeout=30)
    assert words(transcribe(stack, encoded(spoken()), response_format="text")) == words(SENTENCE)
