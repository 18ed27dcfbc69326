"""The bus's own messages, as MessagePack. New fields go last and have defaults, so older replicas skip them."""

from collections.abc import Iterable, Iterator
from typing import Final, TypeAlias

from msgspec import Struct
from msgspec.msgpack import Decoder, Encoder

from natterjack_contracts.catalog import ModelInfo, ProviderHealth
from natterjack_contracts.errors import Problem
from natterjack_contracts.settings import SettingsState
from natterjack_contracts.usage import Caller, Charge, Try

VERSION = 1
LEVEL = 1  # rises when workers learn a kind of request that older ones would misread
TICK_SECONDS = 1.0
MAX_ATTEMPTS = 4  # so that a job which kills workers does not go on to kill them all
INLINE_BYTES = 128 * 1024  # a larger request is fetched from its client
ROOMY_INLINE_BYTES = 384 * 1024  # the same while a worker has room, so that it will not fill the queue
MESSAGE_BYTES = 512 * 1024  # half of NATS's default limit
FRAGMENT_BYTES = 64 * 1024
WINDOW_BYTES = 128 * 1024  # how far a job may run ahead of its reader
FRAME_OVERHEAD = 128  # about what a frame costs in memory beyond its data

# Frames that are numbered within an attempt.
START: Final = 0
EVENT: Final = 1
PART: Final = 2  # the next frame's data continues this one's
END: Final = 3
OPEN: Final = 4  # a journal's first entry
# Frames that are not.
LOST: Final = 5  # the worker does not have this attempt
RETRY: Final = 6  # in a journal: this attempt replaces the one before
ABORT: Final = 7  # in a journal: the job ends with this problem


class JobMessage(Struct, array_like=True):
    version: int
    id: str
    attempt: int
    operation: str
    client: str
    caller: Caller
    request_id: str
    deadline: float  # Unix time
    size: int
    payload: bytes | None
    live: bool = False  # someone waits for the first event
    journaled: bool = False
    trace: str | None = None
    opened: float = 0  # Unix time of a journal's first entry
    frames_before: int | None = None  # of the earlier attempts, which this one continues; a journal's START repeats it


class Frame(Struct, array_like=True, gc=False):
    job: str
    attempt: int
    seq: int
    kind: int
    data: bytes = b""


class Batch(Struct, array_like=True, gc=False):
    version: int
    sender: str
    frames: list[Frame]


class Ending(Struct, array_like=True):
    result: bytes = b""
    problem: Problem | None = None
    cost: int = 0
    tokens: int = 0
    charge: Charge | None = None  # this and the next are for the request log
    failed_tries: list[Try] = []


class Opening(Struct, array_like=True):
    job: JobMessage
    note: bytes


class PayloadRequest(Struct, array_like=True):
    job: str
    attempt: int
    offset: int


class ControlMessage(Struct, array_like=True, tag=True):
    pass


class Credit(ControlMessage):
    """The reader is done with the frames before `seq`."""

    job: str
    attempt: int
    seq: int


class Resend(ControlMessage):
    job: str
    attempt: int
    seq: int
    client: str
    journaled: bool = False
    missing: bool = False  # from the journal, which had them


class Cancel(ControlMessage):
    """Stop every attempt, and charge for what was made."""

    job: str


class Dismiss(ControlMessage):
    """Nobody reads this attempt: stop it, and charge nothing."""

    job: str
    attempt: int


class Introduce(ControlMessage):
    """Asks for a beat that has the models."""


class Report(ControlMessage):
    """Asks for the worker's metrics."""


class RollCall(ControlMessage):
    """Asks which of these jobs the worker has."""

    jobs: list[str]


Control: TypeAlias = Credit | Resend | Cancel | Dismiss | Introduce | Report | RollCall


class Beat(Struct, omit_defaults=True):
    version: int
    node: str
    kind: str = ""
    slots: int = 0
    busy: int = 0
    done: int = 0
    failed: int = 0
    draining: bool = False
    gone: bool = False
    revision: int = 0  # changes with the models
    models: list[ModelInfo] | None = None
    providers: tuple[ProviderHealth, ...] = ()
    settings: SettingsState | None = None
    level: int = 0


encode = Encoder().encode
decode_job = Decoder(JobMessage).decode
decode_batch = Decoder(Batch).decode
decode_ending = Decoder(Ending).decode
decode_opening = Decoder(Opening).decode
decode_problem = Decoder(Problem).decode
decode_payload_request = Decoder(PayloadRequest).decode
decode_beat = Decoder(Beat).decode
decode_control = Decoder[Control](Control).decode


def fragments(kind: int, data: bytes) -> Iterator[tuple[int, bytes]]:
    """PARTs and then one frame of `kind`."""
    last = max(len(data) - 1, 0) // FRAGMENT_BYTES * FRAGMENT_BYTES
    for offset in range(0, last, FRAGMENT_BYTES):
        yield PART, data[offset : offset + FRAGMENT_BYTES]
    yield kind, data[last:]


def opening_frames(opening: Opening) -> list[Frame]:
    pieces = enumerate(fragments(OPEN, encode(opening)))
    return [Frame(opening.job.id, 0, seq, kind, data) for seq, (kind, data) in pieces]


def batches(sender: str, frames: Iterable[Frame]) -> Iterator[bytes]:
    """The frames, in as few NATS messages as fit."""
    batch: list[Frame] = []
    size = 0
    for frame in frames:
        batch.append(frame)
        size += len(frame.data) + FRAME_OVERHEAD
        if size >= MESSAGE_BYTES:
            yield encode(Batch(VERSION, sender, batch))
            batch, size = [], 0
    if batch:
        yield encode(Batch(VERSION, sender, batch))
