"""Anthropic's error shape."""

from typing import Any

from natterjack_contracts.errors import Code, Problem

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


def error_body(problem: Problem) -> dict[str, Any]:
    kind = _TYPES.get(problem.status, "invalid_request_error" if problem.status < 500 else "api_error")
    if problem.provider_code in _PASSED_ON:
        kind = problem.provider_code
    elif problem.code == Code.OVERLOADED:
        kind = "overloaded_error"
    return {"type": "error", "error": {"type": kind, "message": problem.message}}
