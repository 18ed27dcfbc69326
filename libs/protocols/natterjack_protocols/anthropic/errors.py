"""Anthropic's error shape."""

import re
from typing import Any

from natterjack_contracts.errors import Code, Problem
from natterjack_protocols.overflow import is_overflow

_TYPES = {
    401: "authentication_error",
    402: "billing_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
    429: "rate_limit_error",
    504: "timeout_error",
}
# Clients retry on these. A provider's other types, such as authentication_error, would blame the wrong party.
_PASSED_ON = ("overloaded_error", "rate_limit_error", "timeout_error")
_TOO_LONG = "prompt is too long"


def error_body(problem: Problem) -> dict[str, Any]:
    kind = _TYPES.get(problem.status, "invalid_request_error" if problem.status < 500 else "api_error")
    if problem.provider_code in _PASSED_ON:
        kind = problem.provider_code
    elif problem.code == Code.OVERLOADED:
        kind = "overloaded_error"
    return {"type": "error", "error": {"type": kind, "message": _message(problem)}}


def _message(problem: Problem) -> str:
    """Claude Code compacts a conversation on these words alone."""
    if not is_overflow(problem):
        return problem.message
    counted = re.search(rf"{_TOO_LONG}: \d.*", problem.message)  # Anthropic's own, whose numbers it reads
    return counted[0] if counted else f"{_TOO_LONG}: {problem.message}"
