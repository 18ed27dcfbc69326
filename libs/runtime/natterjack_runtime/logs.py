"""Structured logs. An exception is logged by type and place only, as its message may quote a prompt."""

import contextlib
import logging
import sys
import traceback
from contextvars import ContextVar
from typing import IO, Any

import msgspec
import structlog
from structlog.typing import EventDict, FilteringBoundLogger, Processor

from natterjack_contracts.usage import Caller
from natterjack_runtime.settings import Settings

log: FilteringBoundLogger = structlog.get_logger()
request_id: ContextVar[str] = ContextVar("request_id", default="")
caller: ContextVar[Caller | None] = ContextVar("caller", default=None)  # whose request or job this is


def configure_logs(settings: Settings, service: str) -> None:
    def add_context(_: Any, level: str, event: EventDict) -> EventDict:
        event["level"] = level
        event["service"] = service
        if current := request_id.get():
            event["request_id"] = current
        if payer := caller.get():
            event["user_id"], event["key_id"] = payer.user_id, payer.key_id
        if isinstance(error := event.pop("error", None), BaseException):
            event["error"] = type(error).__name__
            event["at"] = [f"{f.filename}:{f.lineno}" for f in traceback.extract_tb(error.__traceback__)[-8:]]
        elif error is not None:
            event["error"] = error
        return event

    readable = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    colors = sys.stderr.isatty()
    encode = msgspec.json.Encoder(enc_hook=str).encode
    rendering: list[Processor] = (
        [structlog.processors.TimeStamper("%H:%M:%S", utc=False), structlog.dev.ConsoleRenderer(colors=colors)]
        if readable
        else [structlog.processors.TimeStamper("iso"), lambda _, __, event: encode(event)]
    )
    structlog.configure(
        processors=[add_context, *rendering],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=lambda *_: _Lines(sys.stderr if readable else sys.stderr.buffer),
        cache_logger_on_first_use=True,
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryLogs()], force=True)
    logging.captureWarnings(True)


class _Lines:
    """A line that can't be written, as on a full disk, must not fail the work that it is about."""

    def __init__(self, file: IO[Any]) -> None:
        self._file = file

    def msg(self, line: str | bytes) -> None:
        with contextlib.suppress(OSError):
            self._file.write(line + "\n" if isinstance(line, str) else line + b"\n")
            self._file.flush()

    debug = info = warning = error = critical = msg


class _LibraryLogs(logging.Handler):
    """Keeps a library's message template and drops its arguments, which may hold content."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        template = record.msg.partition("\n")[0][:120] if isinstance(record.msg, str) else ""
        log.log(record.levelno, "library.message", logger=record.name, template=template, error=error)
