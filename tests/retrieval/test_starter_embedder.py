import asyncio
import os
import subprocess
import sys

import numpy as np

from natterjack_chat.engines import minilm
from natterjack_chat.side_process import SideProcess

TEXTS = ["How much holiday do I get?", "The natterjack toad runs rather than hops, and breeds in shallow ponds. " * 12]
# In a process of its own, as in the product: the packaged graph, which multiplies in floats.
PACKAGED = """
import sys, numpy, onnxruntime, tokenizers
onnxruntime.disable_telemetry_events()
session, tokenizer = onnxruntime.InferenceSession(sys.argv[1]), tokenizers.Tokenizer.from_file(sys.argv[2])
tokenizer.no_padding(), tokenizer.no_truncation()
for text in sys.argv[3:]:
    ids = numpy.array([tokenizer.encode(text).ids])
    total = session.run(None, {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0})[0][0].sum(0)
    sys.stdout.buffer.write((total / numpy.linalg.norm(total)).tobytes())
"""


async def test_its_vectors_are_those_of_the_packaged_model():
    command = [sys.executable, "-c", PACKAGED, *minilm.packaged_files(), *TEXTS]
    packaged = await asyncio.to_thread(subprocess.check_output, command, env={"ORT_DISABLE_TELEMETRY": "1"})
    vectors, _ = await minilm.embed(TEXTS)
    ours, theirs = (np.frombuffer(data, "<f4").reshape(2, -1) for data in (b"".join(vectors), packaged))
    assert (ours * theirs).sum(axis=1).min() > 0.985


async def test_indexing_takes_only_spare_cpu_and_a_query_does_not(monkeypatch):
    monkeypatch.setattr(minilm, "STARVED_SECONDS", 600)
    assert await minilm.embed(TEXTS[:1], background=True) == await minilm.embed(TEXTS[:1])
    policies = [await side.call(os.sched_getscheduler, 0) for side in (minilm._background_embedder, minilm._embedder)]
    assert policies == [os.SCHED_IDLE, os.sched_getscheduler(0)]


async def test_indexing_goes_on_when_no_cpu_is_spare(monkeypatch):
    async def never(*_):
        await asyncio.Event().wait()

    monkeypatch.setattr(minilm, "STARVED_SECONDS", 0.01)
    monkeypatch.setattr(minilm, "_background_embedder", starved := SideProcess("starved"))
    monkeypatch.setattr(starved, "call", never)
    assert await minilm.embed(TEXTS[:1], background=True) == await minilm.embed(TEXTS[:1])
