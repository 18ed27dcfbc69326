"""The starter voice, through the public routes."""

import base64
import io
import wave

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_speech.passages import passages
from tests.harness.stack import sse_data
from tests.media.bills import bill_of
from tests.media.sounds import SENTENCE, probe, words

SPEECH = "/v1/audio/speech"


def as_wav(pcm):
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, 24_000, 0, "NONE", ""))
        writer.writeframes(pcm)
    return file.getvalue()


def share_heard(text, said):
    """Piper varies from run to run, and the starter Whisper now and then mishears a word."""
    return len(set(words(text)) & set(words(said))) / len(set(words(said)))


def test_a_spoken_sentence_is_transcribed_back(stack):
    key = stack.new_key(budget_eur=0)
    client = stack.client(key["key"])
    reply = client.post(
        "/api/tts", json={"text": SENTENCE, "voice": "Sulafat", "model": "gemini-2.5-flash-preview-tts"}
    )
    assert reply.headers["X-Natterjack-Voice"] == "en_US-joe-medium"
    assert bill_of(stack, key)["units"] == len(SENTENCE)
    pcm = base64.b64decode(reply.json()["audioContent"])
    assert not pcm.startswith(b"RIFF")
    heard = client.post("/api/stt/transcribe", files={"audio_file": ("a.wav", as_wav(pcm))})
    assert share_heard(heard.text, SENTENCE) > 0.8
    assert stack.files_holding("playing in the garden") == []


def test_the_sdk_gets_an_mp3_of_every_sentence(stack):
    text, client = (
        "Good morning to all of you. The train leaves very early. Please bring your own water.",
        stack.openai(),
    )
    sound = client.audio.speech.create(model="tts-1", voice="alloy", input=text)
    assert sound.response.headers["content-type"] == "audio/mpeg"
    assert share_heard(client.audio.transcriptions.create(model="whisper-1", file=sound.content).text, text) > 0.8


def test_each_sentence_is_an_event_of_its_own(stack):
    body = {"input": "One here. Two there.", "response_format": "pcm", "stream_format": "sse"}
    *deltas, done, end = sse_data(stack.new_client().post(SPEECH, json=body).text)
    assert [event["type"] for event in deltas] == ["speech.audio.delta"] * 2
    assert (done["type"], end) == ("speech.audio.done", "[DONE]")


def test_speed_changes_the_length(stack):
    def seconds(speed):
        return probe(stack.new_client().post(SPEECH, json={"input": "Good morning to you.", "speed": speed}).content)[2]

    assert seconds(0.25) > 2.5 * seconds(1) > 2.5 * 2 * seconds(4)


@pytest.mark.parametrize("text", ["...", "🙂", "a\0b [[h@l'oU]] \x01100S <speak>"])
def test_odd_text_still_gives_a_file(stack, text):
    reply = stack.new_client().post(SPEECH, json={"input": text, "response_format": "wav"})
    assert probe(reply.raise_for_status().content)[2] > 0


@pytest.mark.parametrize(
    "body", [{"input": " "}, {"input": "a" * 20_001}, {"speed": 9}, {"response_format": "midi"}, {"voice": 7}]
)
def test_bad_fields_are_named(stack, body):
    reply = stack.new_client().post(SPEECH, json={"input": "Hi."} | body)
    assert (reply.status_code, reply.json()["error"]["param"]) == (400, *body)


def test_sentences_end_where_a_reader_would_pause():
    text = "Dr. Who paid 3.50 for tea, e.g. green. Really?! “Yes.” 好。不好。"
    assert passages(text, 300, gather=False) == [
        *("Dr. Who paid 3.50 for tea, e.g. green. ", "Really?! ", "“Yes.” ", "好。", "不好。")
    ]


@given(st.text("aB1 .,!?\n。”", max_size=200), st.integers(2, 50), st.booleans())
def test_passages_add_up_to_the_text(text, longest, gather):
    found = passages(text, longest, gather=gather)
    assert "".join(found) == text
    assert all(0 < len(passage) <= longest for passage in found)
