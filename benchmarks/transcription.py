"""What the trip through the gateway adds to faster-whisper: the same files, the same weights, taken in turns."""

import argparse
import io
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import httpx

from benchmarks.processes import ADMIN_KEY, natterjack_up
from natterjack_runtime.media.children import NO_TELEMETRY
from natterjack_transcription.local import default_threads, starter_weights

SENTENCES = (
    "The natterjack toad lives in coastal dunes and on sandy heaths.",
    "It runs on short legs instead of hopping like other toads.",
    "A thin yellow stripe goes down the middle of its back.",
    "On warm spring nights the males gather at shallow pools to call.",
    "People in the nearest village can hear them from far away.",
    "The eggs hatch within a week if the weather stays mild.",
    "By early summer the young are ready to leave the water.",
    "They hunt beetles and ants on open ground after dark.",
    "During the day they hide in burrows that they dig themselves.",
    "Drainage and building have taken many of their old breeding places.",
    "Volunteers now dig new ponds and keep the grass around them short.",
    "In several counties the numbers have slowly begun to rise again.",
)


class Cost(NamedTuple):
    cpu: float
    wall: float
    words: int


def measured(transcribe: Callable[[], str], cpu_seconds: Callable[[], float]) -> Cost:
    cpu, began = cpu_seconds(), time.perf_counter()
    text = transcribe()
    wall = time.perf_counter() - began
    time.sleep(0.2)  # the ledger's write counts too
    return Cost(cpu_seconds() - cpu, wall, len(text.split()))


def directly(model: Any, audio: bytes) -> str:
    return "".join(segment.text for segment in model.transcribe(io.BytesIO(audio), vad_filter=True)[0])


def through(client: httpx.Client, audio: bytes) -> str:
    reply = client.post("/v1/audio/transcriptions", files={"file": ("audio", audio)})
    return str(reply.raise_for_status().json()["text"])


def spoken(client: httpx.Client, text: str) -> bytes:
    return client.post("/v1/audio/speech", json={"input": text}).raise_for_status().content


def report(name: str, direct: list[Cost], gateway: list[Cost]) -> None:
    cells = [name]
    for field in ("cpu", "wall"):
        alone, ours = (statistics.median(getattr(cost, field) for cost in costs) for costs in (direct, gateway))
        cells += [f"{alone:.2f} s", f"{ours:.2f} s ({ours / alone - 1:+.0%})"]
    print(f"| {' | '.join(cells)} | {direct[-1].words}, {gateway[-1].words} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: two texts in the starter voice")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    os.environ.update(NO_TELEMETRY)
    from faster_whisper import WhisperModel

    model = WhisperModel(str(starter_weights()), compute_type="auto", cpu_threads=default_threads())
    with (
        tempfile.TemporaryDirectory() as folder,
        natterjack_up(Path(folder), "", "ledger,transcription,speech") as server,
        httpx.Client(
            base_url=server.url, headers={"Authorization": f"Bearer {ADMIN_KEY}"}, timeout=3600, trust_env=False
        ) as client,
    ):
        recordings = {file.name: file.read_bytes() for file in arguments.files} or {
            "1 sentence": spoken(client, SENTENCES[0]),
            f"{len(SENTENCES)} sentences": spoken(client, " ".join(SENTENCES)),
        }
        print("| recording | CPU, direct | CPU, gateway | time, direct | time, gateway | words |\n" + "|---" * 6 + "|")
        for name, audio in recordings.items():
            direct, gateway = [], []
            for _ in range(1 + arguments.rounds):
                direct.append(measured(partial(directly, model, audio), time.process_time))
                gateway.append(measured(partial(through, client, audio), lambda: sum(server.cpu_by_process().values())))
            report(name, direct[1:], gateway[1:])  # the first round loads the models


if __name__ == "__main__":
    main()
