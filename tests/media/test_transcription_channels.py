"""Stereo recordings, and a model that knows only English."""

import io
import wave
from urllib.parse import unquote

import numpy as np
import pytest

from natterjack_contracts.transcription import ENGLISH_ASSUMED, Segment
from natterjack_transcription.doubts import NOT_ENGLISH, doubts_about
from natterjack_transcription.recording import windows
from tests.harness.provider import json_reply
from tests.media.bills import bill_of
from tests.media.sounds import RATE, SENTENCE, encoded, probe, silence, spoken, tone, words
from tests.media.test_transcription_providers import form_of


def wav(*channels):
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((len(channels), 2, RATE, 0, "NONE", ""))
        writer.writeframes(np.stack(channels, axis=1).tobytes())
    return file.getvalue()


def post(client, audio, **fields):
    return client.post("/v1/ai/transcribe-audio", files={"audio_file": ("a", audio)}, data=fields)


def warnings_of(reply):
    return [unquote(warning) for warning in reply.headers.get_list("X-Natterjack-Warning")]


def loudness(audio):
    return np.abs(np.frombuffer(b"".join(window.samples for window in windows(audio, 60)), np.int16)).mean()


def test_opposite_phase_is_heard_and_english_is_said_to_be_assumed(stack):
    reply = stack.new_client().post("/v1/audio/transcriptions", files={"file": ("a", wav(spoken(), ~spoken()))})
    assert reply.json()["warnings"] == [ENGLISH_ASSUMED]
    assert (words(reply.json()["text"]), warnings_of(reply)) == (words(SENTENCE), [ENGLISH_ASSUMED])


def test_a_phase_that_turns_midway_loses_nothing():
    assert loudness(wav(tone(8), np.concatenate([tone(4), -tone(4)]))) > 0.9 * loudness(wav(tone(8)))


def test_a_provider_gets_a_mix_that_has_sound(media, remote):
    remote.script = json_reply({"text": "Heard."})
    assert warnings_of(post(media.new_client(), wav(tone(2), -tone(2)))) == []
    sent = form_of(remote.seen[0])["file"][1]
    assert probe(sent)[1] == 1
    assert loudness(sent) > 0.9 * loudness(wav(tone(2)))


def test_a_calls_turns_come_in_order_with_their_channels(stack):
    turns = ["How can I help you today?", "My order has not arrived.", "I am sorry to hear that."]
    sounds = [np.concatenate([spoken(turn), silence(0.6)]) for turn in turns]
    sides = [np.concatenate([sound * (n % 2 == side) for n, sound in enumerate(sounds)]) for side in (0, 1)]
    reply = post(stack.new_client(), wav(*sides), separate_channels="true", language="en")
    lines = reply.json()["text"].split("\n")
    assert [words(line) for line in lines] == [words(f"Channel {n % 2 + 1}: {turn}") for n, turn in enumerate(turns)]
    assert warnings_of(reply) == []


@pytest.mark.parametrize(("right", "seconds"), [(silence(3), 6), (tone(3), 3)], ids=["different", "the same"])
def test_each_distinct_channel_is_billed(media, remote, right, seconds):
    remote.script, key = json_reply({"text": "Heard."}), media.new_key()
    reply = post(media.client(key["key"]), wav(tone(3), right), separate_channels="true")
    assert (bill_of(media, key)["units"], len(remote.seen)) == (seconds, seconds // 3)
    assert ["not separated" in warning for warning in warnings_of(reply)] == [True] * (seconds == 3)


def test_both_channels_are_reserved(media, remote):
    reply = post(media.new_client(budget_eur=0.05), wav(tone(3), silence(3)), separate_channels="true")
    assert (reply.status_code, remote.seen) == (402, [])


def test_more_than_two_channels_cannot_be_separated(media):
    reply = post(media.new_client(), wav(*[tone(1)] * 4), separate_channels="true")
    assert (reply.status_code, "has 4" in reply.json()["detail"]) == (400, True)


def test_french_is_doubted_even_in_a_converted_file(stack):
    french = spoken("Il fait beau aujourd'hui et les enfants jouent dans le jardin.", "fr")
    reply = stack.new_client().post("/v1/ai/convert-file", files={"file": ("a", encoded(french, rate=16_000))})
    assert reply.json()["warnings"] == [NOT_ENGLISH]


@pytest.mark.parametrize(("text", "seconds"), [("Thank you for watching!", 3), ("[speaking French]", 3), ("So.", 9)])
def test_confident_filler_is_doubted_too(text, seconds):
    assert doubts_about([Segment(0, seconds, text, language_assumed=True)]) == [NOT_ENGLISH]
    assert doubts_about([Segment(0, seconds, text)]) == []
