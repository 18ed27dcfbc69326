import asyncio
import base64
import io
import wave
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from aiohttp import web

from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, json_reply
from tests.harness.stack import sse_data
from tests.media.bills import bill_of
from tests.media.sounds import encoded, probe, tone

SPEECH = "/v1/audio/speech"
TWO_PASSAGES = "This is one of many sentences. " * 30


async def one_second(exchange):
    if exchange.body["voice"] not in ("alloy", "nova"):
        return await error_reply(400, "Input should be 'nova' or 'alloy'")(exchange)
    return web.Response(body=encoded(tone(1), rate=48_000), content_type="audio/wav")


def gemini_sound(rate):
    blob = {"mimeType": f"audio/L16;codec=pcm;rate={rate}", "data": base64.b64encode(tone(1, rate)).decode()}
    return json_reply({"candidates": [{"content": {"parts": [{"inlineData": blob}]}, "finishReason": "STOP"}]})


@pytest.mark.parametrize(("text", "seconds"), [("Hi.", 1), (TWO_PASSAGES, 2)], ids=["whole", "streamed"])
@pytest.mark.parametrize("name", ["mp3", "opus", "aac", "flac", "wav"])
def test_each_format_is_one_playable_file(media, remote, name, text, seconds):
    remote.script = one_second
    sound = media.openai().audio.speech.create(model="tts-1", voice="nova", input=text, response_format=name)
    assert probe(sound.content) == (name.replace("wav", "pcm_s16le"), 1, pytest.approx(seconds, abs=0.1))
    assert " ".join(exchange.body["input"] for exchange in remote.seen) == text.strip()
    if (name, seconds) == ("wav", 1):
        with wave.open(io.BytesIO(sound.content)) as reader:
            assert (reader.getframerate(), reader.getnframes(), len(sound.content)) == (24_000, 24_000, 48_044)


def test_sound_arrives_before_the_text_is_done_and_a_client_who_leaves_pays_for_what_was_asked(media, remote):
    async def script(exchange):
        await asyncio.sleep(0 if len(remote.seen) == 1 else 60)
        return await one_second(exchange)

    remote.script, key = script, media.new_key()
    with media.client(key["key"]).stream("POST", SPEECH, json={"input": TWO_PASSAGES}) as reply:
        pieces = reply.iter_bytes()
        assert next(pieces)
        wait_until(lambda: len(remote.seen) == 2)
    assert remote.seen[1].closed_early.wait(30)
    assert (bill_of(media, key)["outcome"], bill_of(media, key)["units"]) == ("cancelled", 30 * 31)


def test_a_failure_midway_is_never_a_short_file(media, remote, spare):
    async def script(exchange):
        return await (one_second if len(remote.seen) % 2 else error_reply(500, "down"))(exchange)

    remote.script, client = script, media.new_client()
    with pytest.raises(httpx.RemoteProtocolError):
        client.post(SPEECH, json={"input": TWO_PASSAGES})
    events = sse_data(client.post(SPEECH, json={"input": TWO_PASSAGES, "stream_format": "sse"}).text)
    assert "down" in events[-1]["error"]["message"]
    assert client.post("/api/tts", json={"text": TWO_PASSAGES}).status_code == 502
    assert spare.seen == []


def test_a_voice_that_the_provider_lacks_falls_to_its_default(media, remote):
    remote.script = one_second
    reply = media.new_client().post("/api/tts", json={"text": TWO_PASSAGES, "voice": "Sulafat"})
    assert reply.headers["X-Natterjack-Voice"] == "alloy"
    assert [exchange.body["voice"] for exchange in remote.seen] == ["Sulafat", "alloy", "alloy"]
    assert len(base64.b64decode(reply.json()["audioContent"])) == 2 * 48_000


def test_what_is_not_audio_goes_to_the_next_route(media, remote, spare):
    remote.script, spare.script = json_reply({"ok": True}), one_second
    assert media.new_client().post(SPEECH, json={"input": "Hi."}).headers["X-Natterjack-Route"] == "spare/tts-1"


def test_weights_choose_the_route_and_azure_gets_its_own_address_and_header(media, remote, spare):
    remote.script = one_second
    media.new_client().post(SPEECH, json={"input": "Hi.", "model": "weighted-mouth"}).raise_for_status()
    assert remote.seen[0].request.path_qs == "/openai/v1/audio/speech?api-version=preview"
    assert (remote.seen[0].headers["api-key"], spare.seen) == ("azure-secret", [])


def test_the_stored_voice_and_model_are_the_defaults(media, remote):
    remote.script, client = gemini_sound(24_000), media.new_client()
    client.post("/api/settings", json={"ttsVoice": "charon", "ttsModel": "google-mouth"}).raise_for_status()
    reply = client.post("/api/tts", json={"text": "Hi."})
    assert base64.b64decode(reply.json()["audioContent"]) == tone(1, 24_000).tobytes()
    (exchange,) = remote.seen
    assert exchange.request.path == "/v1beta/models/gemini-2.5-flash-preview-tts:generateContent"
    assert exchange.headers["x-goog-api-key"] == "google-secret"
    assert exchange.body["generationConfig"] == {
        "responseModalities": ["AUDIO"],
        "speechConfig": {"voiceConfig": {"prebuiltVoiceConfig": {"voiceName": "Charon"}}},
    }
    client.post("/api/settings", json={"ttsVoice": "nova", "ttsModel": "since-removed"}).raise_for_status()
    remote.script = one_second
    assert client.post(SPEECH, json={"input": "Hi."}).headers["X-Natterjack-Voice"] == "nova"


def test_gemini_at_another_rate_and_speed(media, remote):
    remote.script = gemini_sound(16_000)
    body = {"input": "Hi.", "model": "google-mouth", "voice": "alloy", "speed": 2, "response_format": "pcm"}
    reply = media.new_client().post(SPEECH, json=body)
    assert (reply.headers["X-Natterjack-Voice"], len(reply.content)) == ("Kore", pytest.approx(24_000, rel=0.1))


def test_a_budget_holds_exactly(media, remote):
    remote.script, key = one_second, media.new_key(budget_eur=0.25)
    client = media.client(key["key"])
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: client.post("/api/tts", json={"text": "Ten signs."}), range(6)))
    assert sorted(reply.status_code for reply in replies) == [200] * 2 + [402] * 4
    wait_until(lambda: media.key_state(key)["spent_eur"] == 0.2)


def test_mistral_answers_in_json_and_has_no_speed_of_its_own(media, remote):
    remote.script = json_reply({"audio_data": base64.b64encode(encoded(tone(1))).decode()})
    body = {"input": "Hi.", "model": "mistral-mouth", "speed": 2, "response_format": "pcm"}
    assert len(media.new_client().post(SPEECH, json=body).content) == pytest.approx(24_000, rel=0.1)
    sent = {"model": "voxtral-mini-tts-2603", "input": "Hi.", "voice_id": "en_paul_neutral", "response_format": "wav"}
    assert remote.seen[0].body == sent


def test_a_format_that_the_model_refuses_is_not_asked_for_again(media, remote):
    async def only_pcm(exchange):
        if exchange.body["response_format"] != "pcm":
            return await error_reply(400, 'This model only supports response_format="pcm".')(exchange)
        stereo = tone(1, 16_000).repeat(2).tobytes()
        return web.Response(body=stereo, headers={"Content-Type": "audio/pcm;rate=16000;channels=2"})

    remote.script = only_pcm
    body = {"input": TWO_PASSAGES, "model": "routed-mouth", "voice": "Kore", "response_format": "pcm"}
    assert len(media.new_client().post(SPEECH, json=body).content) == pytest.approx(2 * 48_000, rel=0.01)
    assert [exchange.body["response_format"] for exchange in remote.seen] == ["mp3", "pcm", "pcm"]


def test_a_field_that_we_do_not_know_reaches_the_provider(media, remote):
    remote.script = one_second
    media.new_client().post(SPEECH, json={"input": "Hi.", "lang_code": "de", "stream": True}).raise_for_status()
    assert (remote.seen[0].body["lang_code"], "stream" in remote.seen[0].body) == ("de", False)


@pytest.mark.parametrize(
    ("model", "listed", "first", "count"),
    [
        ("mouth", error_reply(404, "not found"), ["alloy", "alloy"], 1),
        ("mouth", json_reply({"voices": ["af_bella", "alloy"]}), ["alloy", "alloy"], 2),
        (
            "mistral-mouth",
            json_reply({"items": [{"id": "en_paul_neutral", "name": "Paul"}]}),
            ["en_paul_neutral", "Paul"],
            1,
        ),
        ("google-mouth", None, ["Kore", "Kore"], 30),
    ],
)
def test_voices_are_listed_with_the_default_first(media, remote, model, listed, first, count):
    remote.on_get = listed
    voices = media.new_client().get("/v1/audio/voices", params={"model": model}).json()["voices"]
    assert (list(voices[0].values()), len(voices)) == (first, count)


def test_voices_are_not_made_up_when_the_provider_is_down(media, remote):
    remote.on_get = error_reply(500, "down")
    assert media.new_client().get("/v1/audio/voices").status_code == 502
