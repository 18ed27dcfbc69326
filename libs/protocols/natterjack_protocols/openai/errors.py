"""OpenAI's error shape."""

from typing import Any

from natterjack_contracts.errors import Code, Problem
from natterjack_protocols.overflow import OVERFLOW, is_overflow

_TYPES = {401: "authentication_error", 402: "insufficient_quota", 403: "permission_error", 429: "rate_limit_error"}
_CODES: dict[str, str] = {
    Code.UNAUTHENTICATED: "invalid_api_key",
    Code.OUT_OF_BUDGET: "insufficient_quota",
    Code.RATE_LIMITED: "rate_limit_exceeded",
}


def error_body(problem: Problem) -> dict[str, Any]:
    kind = _TYPES.get(problem.status, "invalid_request_error" if problem.status < 500 else "server_error")
    code = OVERFLOW if is_overflow(problem) else problem.provider_code or _CODES.get(problem.code, problem.code)
    message = problem.message
    if code == OVERFLOW and "model's maximum context" not in message:  # LiteLLM's client goes by the words alone
        message += " (The request is over the model's maximum context limit.)"
    error = {"message": message, "type": kind, "param": problem.param, "code": code}
    return {"error": error | {name: v for name, v in (problem.provider_fields or {}).items() if name not in error}}
