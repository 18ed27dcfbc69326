"""The calls to providers that the current job has seen fail, for the request log."""

from contextvars import ContextVar

from natterjack_contracts.usage import Try

MAX_TRIES = 50
failed_tries: ContextVar[list[Try]] = ContextVar("failed_tries")
