"""What a pool and its parser processes say over their pipes: MessagePack, each message after its length."""

import struct

from msgspec import Struct, msgpack

from natterjack_contracts.conversion import Conversion, ConversionRequest
from natterjack_contracts.errors import Problem
from natterjack_runtime.settings.conversion import ConversionSettings

LENGTH = struct.Struct("<Q")


class Task(Struct):
    request: ConversionRequest
    limits: ConversionSettings
    fatal_entries: dict[int, str]  # those that ended an earlier parser, by number, and how


class Progress(Struct, tag=True):
    done: int
    total: int
    entry: int  # the number of the archive entry or attachment being read, or 0


class Done(Struct, tag=True):
    outcome: Conversion


class Failed(Struct, tag=True):
    problem: Problem


decode_task = msgpack.Decoder(Task).decode
decode_report = msgpack.Decoder(Progress | Done | Failed).decode


def frame(message: Struct) -> bytes:
    body = msgpack.encode(message)
    return LENGTH.pack(len(body)) + body
