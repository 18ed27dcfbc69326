"""ERNI-KI's API."""

from typing import Any

from natterjack_contracts.errors import Problem
from natterjack_gateway.apis.erni.limits import limit_stranger
from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai import errors as openai_errors

_CODES = {
    401: "AUTHENTICATION_FAILED",
    402: "PERMISSION_DENIED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    429: "RATE_LIMIT_EXCEEDED",
    500: "INTERNAL_ERROR",
}


def error_body(problem: Problem) -> dict[str, Any]:
    code = _CODES.get(problem.status, "INVALID_REQUEST" if problem.status < 500 else "SERVICE_UNAVAILABLE")
    details = {"field": problem.param, "reason": problem.code}
    return {"error": openai_errors.error_body(problem)["error"] | {"code": code, "details": details}}


API = Api(
    "ERNI-KI",
    error_body,
    prefixes=("/api/searxng/", "/api/process-document", "/webhook", "/api/auth/refresh"),
    before_refusal=limit_stranger,
)
