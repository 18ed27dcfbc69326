"""Copies of a resumable job's past, which stand in for entries that have expired or that NATS has lost."""

from natterjack_bus import wire
from natterjack_bus.bus import Bus
from natterjack_bus.resumable.journal_stream import JournalReader, store_entries
from natterjack_bus.resumable.transcript import Transcript
from natterjack_contracts import subjects
from natterjack_contracts.errors import Code, Failure


async def write_copy(bus: Bus, job_id: str, transcript: Transcript) -> None:
    await store_entries(bus, subjects.journal_copy(job_id), transcript.entries(bus.link.node))
    # Readers know that they missed nothing by the last entry that they read, so a silent job needs a fresh one.
    await store_entries(bus, subjects.journal(job_id), [wire.encode(wire.Batch(wire.VERSION, bus.link.node, []))])


async def renew(bus: Bus, job_id: str) -> None:
    """Copies all that the journal has of a job, before its first entries expire."""
    reader = JournalReader(bus, job_id)
    opening, frames = await reader.read_opening()
    transcript = Transcript(opening)
    for sender, frame in frames:
        transcript.add(sender, frame)
    while page := await reader.read_page():
        for batch in page:
            for frame in batch.frames:
                transcript.add(batch.sender, frame)
    if not reader.at_end:
        raise Failure(Code.UNAVAILABLE, "NATS did not give the whole resumable answer.")
    await write_copy(bus, job_id, transcript)
