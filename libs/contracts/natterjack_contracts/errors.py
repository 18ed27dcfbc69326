"""The one error type. Each API renders it in its own shape."""

from enum import StrEnum
from typing import Any

from msgspec import Struct


class Code(StrEnum):
    INVALID_REQUEST = "invalid_request"
    UNAUTHENTICATED = "unauthenticated"
    OUT_OF_BUDGET = "out_of_budget"
    FORBIDDEN = "forbidden"
    NOT_FOUND = "not_found"
    MODEL_NOT_FOUND = "model_not_found"
    METHOD_NOT_ALLOWED = "method_not_allowed"
    CONFLICT = "conflict"
    TOO_LARGE = "too_large"
    UNSUPPORTED_TYPE = "unsupported_type"
    UNREADABLE = "unreadable"
    RATE_LIMITED = "rate_limited"
    CANCELLED = "cancelled"
    INTERNAL = "internal"
    PROVIDER_ERROR = "provider_error"
    WORKER_LOST = "worker_lost"
    UNAVAILABLE = "unavailable"
    OVERLOADED = "overloaded"
    TIMEOUT = "timeout"


STATUS = {
    Code.INVALID_REQUEST: 400,
    Code.UNAUTHENTICATED: 401,
    Code.OUT_OF_BUDGET: 402,
    Code.FORBIDDEN: 403,
    Code.NOT_FOUND: 404,
    Code.MODEL_NOT_FOUND: 404,
    Code.METHOD_NOT_ALLOWED: 405,
    Code.CONFLICT: 409,
    Code.TOO_LARGE: 413,
    Code.UNSUPPORTED_TYPE: 415,
    Code.UNREADABLE: 422,
    Code.RATE_LIMITED: 429,
    Code.CANCELLED: 499,
    Code.INTERNAL: 500,
    Code.PROVIDER_ERROR: 502,
    Code.WORKER_LOST: 502,
    Code.UNAVAILABLE: 503,
    Code.OVERLOADED: 503,
    Code.TIMEOUT: 504,
}


class Problem(Struct, omit_defaults=True):
    """A failure as data. `code` is a plain string so that a newer worker's codes still decode."""

    code: str
    status: int
    message: str
    param: str | None = None
    retry_after: float | None = None
    provider_code: str | None = None
    provider_fields: dict[str, Any] | None = None  # what else the provider's error object held


class Failure(Exception):
    """Its message is for the client. It may quote their input, so it is never logged."""

    def __init__(
        self,
        code: Code,
        message: str,
        *,
        param: str | None = None,
        retry_after: float | None = None,
        provider_code: str | None = None,
    ) -> None:
        super().__init__(message)
        self.problem = Problem(code.value, STATUS[code], message, param, retry_after, provider_code)

    @classmethod
    def of(cls, problem: Problem) -> "Failure":
        failure = cls(Code.INTERNAL, problem.message)
        failure.problem = problem
        return failure


def invalid(param: str, reason: str) -> Failure:
    return Failure(Code.INVALID_REQUEST, f"Invalid '{param}': {reason}", param=param)


def not_found(what: str) -> Failure:
    """Also the answer for what belongs to someone else."""
    return Failure(Code.NOT_FOUND, f"{what} not found.")
