import io
import random
from concurrent.futures import ThreadPoolExecutor

import multipart
import numpy as np
import openai
import pytest
from aiohttp import web
from hypothesis import given, settings
from hypothesis import strategies as st

from natterjack_contracts.errors import Failure
from natterjack_transcription.recording import measure, windows
from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, json_reply
from tests.media.bills import bill_of
from tests.media.sounds import FORMATS, encoded, probe, silence, tone

HEARD = {
    "text": " Guten Tag. A <b> --> c.",
    "language": "german",
    "segments": [{"start": 0, "end": 1.5, "text": " Guten Tag."}, {"start": 1.5, "end": 2, "text": "A <b> --> c."}],
}
TEN_SECONDS = encoded(tone(9.5), "webm")


def form_of(exchange):
    boundary = multipart.parse_options_header(exchange.headers["Content-Type"])[1]["boundary"]
    parts = multipart.MultipartParser(io.BytesIO(exchange.raw), boundary, spool_limit=1 << 24, memory_limit=1 << 24)
    return {part.name: (part.filename, part.raw) if part.filename else part.value for part in parts}


def transcribe(media, audio=TEN_SECONDS, key=None, model="ears", **options):
    return media.openai(key).audio.transcriptions.create(model=model, file=("private name", audio), **options)


def test_the_provider_gets_the_file_and_the_options(media, remote):
    remote.script = json_reply(HEARD)
    assert transcribe(media, language="de", prompt="Grüße", temperature=0.5).text == "Guten Tag. A <b> --> c."
    (exchange,) = remote.seen
    assert (exchange.request.path, exchange.headers["Authorization"]) == (
        "/v1/audio/transcriptions",
        "Bearer groq-secret",
    )
    assert form_of(exchange) == {
        "model": "whisper-large-v3",
        "response_format": "verbose_json",
        "file": ("audio.webm", TEN_SECONDS),
        "language": "de",
        "prompt": "Grüße",
        "temperature": "0.5",
    }


def test_text_stays_text_in_a_cue(media, remote):
    remote.script = json_reply(HEARD)
    assert transcribe(media, response_format="vtt") == (
        "WEBVTT\n\n00:00:00.000 --> 00:00:01.500\nGuten Tag.\n\n"
        "00:00:01.500 --> 00:00:02.000\nA &lt;b&gt; --&gt; c.\n\n"
    )


def test_a_model_with_no_times_is_asked_for_plain_json(media, remote):
    async def script(exchange):
        if form_of(exchange)["response_format"] != "json":
            return await error_reply(400, "response_format 'verbose_json' is not compatible with this model")(exchange)
        return web.json_response({"text": "Hello."})

    remote.script = script
    (segment,) = transcribe(media, model="unpriced-ears", response_format="verbose_json").segments
    assert (segment.text, segment.start, round(segment.end, 1)) == ("Hello.", 0, 9.5)


def test_a_large_file_goes_in_parts_and_its_times_run_on(media, remote):
    remote.script = json_reply({"text": "Part."})
    heard = transcribe(media, encoded(tone(70)), response_format="verbose_json")
    lengths = [probe(form_of(exchange)["file"][1])[2] for exchange in remote.seen]
    assert all(len(exchange.raw) < 1_000_000 for exchange in remote.seen)
    assert sum(lengths) == pytest.approx(70, abs=0.01)
    assert heard.text == "Part. Part. Part."
    assert [segment.start for segment in heard.segments] == pytest.approx([0, lengths[0], sum(lengths[:2])], abs=0.01)


def test_the_next_route_takes_over_from_a_provider_that_fails(media, remote, spare):
    remote.script, spare.script = error_reply(503, "busy"), json_reply(HEARD)
    reply = media.new_client().post("/v1/ai/transcribe-audio", files={"audio_file": ("a", TEN_SECONDS)})
    assert (reply.status_code, reply.headers["X-Natterjack-Route"]) == (200, "spare/whisper-1")


def test_a_stream_that_breaks_ends_in_an_error_and_is_free(media, remote, spare):
    async def script(exchange):
        return await (json_reply({"text": "Part."}) if len(remote.seen) == 1 else error_reply(500, "down"))(exchange)

    remote.script, key, deltas = script, media.new_key(), []
    with pytest.raises(openai.APIError, match="down"):
        for event in transcribe(media, encoded(tone(70)), key["key"], stream=True):
            deltas.append(event.delta)
    assert (deltas, spare.seen) == (["Part."], [])
    row = bill_of(media, key)
    assert (row["outcome"], row["cost"]) == ("failed", 0)


def test_a_budget_holds_exactly_for_a_file_with_no_duration(media, remote):
    remote.script, key = json_reply(HEARD), media.new_key(budget_eur=0.3)
    client = media.client(key["key"])
    with ThreadPoolExecutor(6) as pool:
        replies = pool.map(
            lambda _: client.post("/api/stt/transcribe", files={"audio_file": ("a", TEN_SECONDS)}), range(6)
        )
    assert sorted(reply.status_code for reply in replies) == [200] * 3 + [402] * 3
    assert len(remote.seen) == 3
    wait_until(lambda: media.key_state(key)["spent_eur"] == 0.3)


def test_a_model_with_no_price_is_refused_under_a_budget(media):
    with pytest.raises(openai.PermissionDeniedError, match="no known price"):
        transcribe(media, key=media.new_key(budget_eur=1)["key"], model="unpriced-ears")


@pytest.mark.parametrize(
    ("audio", "reason"),
    [(lambda: bytes(4 << 20) + b"x", "larger than 4 MB"), (lambda: encoded(silence(125)), "longer than 2 minutes")],
)
def test_the_limits_are_stated(media, remote, audio, reason):
    with pytest.raises(openai.APIStatusError, match=reason) as refusal:
        transcribe(media, audio())
    assert (refusal.value.status_code, remote.seen) == (413, [])


@settings(max_examples=25)
@given(st.floats(0.01, 12), st.floats(1, 5))
def test_windows_lose_and_repeat_nothing(length, most):
    audio = encoded(tone(length))
    parts = list(windows(audio, most))
    assert b"".join(part.samples for part in parts) == b"".join(part.samples for part in windows(audio, 60))
    assert all(0 < part.seconds <= most for part in parts)
    assert [part.start for part in parts] == pytest.approx(np.cumsum([0, *(part.seconds for part in parts)])[:-1])


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_is_refused_or_billed_for_what_is_decoded(name):
    audio, chance = encoded(tone(1), name), random.Random(name)
    for _ in range(60):
        damaged = bytearray(audio)
        for _ in range(chance.choice([1, 3, 30])):
            damaged[chance.randrange(chance.choice([60, len(audio)]))] = chance.randrange(256)
        try:
            (found,) = measure(bytes(damaged), 1)
            assert sum(part.seconds for part in windows(bytes(damaged), 60)) == pytest.approx(found.seconds, abs=0.05)
        except Failure as failure:
            assert failure.problem.status in (413, 415, 422)


def test_speakers_are_asked_for_and_come_back(media, remote):
    spoken = [segment | {"speaker": name} for segment, name in zip(HEARD["segments"], "AB", strict=True)]
    remote.script = json_reply(HEARD | {"segments": spoken})
    options = {"chunking_strategy": "auto", "known_speaker_names": ["A"], "extra_body": {"file_url": "other.wav"}}
    heard = transcribe(media, response_format="diarized_json", **options)
    assert [(segment.speaker, segment.end) for segment in heard.segments] == [("A", 1.5), ("B", 2)]
    assert form_of(remote.seen[0]) == {
        "model": "whisper-large-v3",
        "response_format": "diarized_json",
        "chunking_strategy": "auto",
        "known_speaker_names[]": "A",
        "file": ("audio.webm", TEN_SECONDS),
    }


def test_a_field_that_the_provider_does_not_know_either_is_left_out(media, remote):
    def strict(exchange):
        refused = "vad_filter" in form_of(exchange)
        return (error_reply(400, "unknown param `vad_filter`") if refused else json_reply(HEARD))(exchange)

    remote.script = strict
    assert transcribe(media, extra_body={"vad_filter": "true", "hotwords": "Tag"}).text.startswith("Guten Tag.")
    assert [form_of(exchange)["hotwords"] for exchange in remote.seen] == ["Tag", "Tag"]
