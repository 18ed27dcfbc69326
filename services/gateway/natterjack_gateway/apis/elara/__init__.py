"""Elara's API."""

from typing import Any

from natterjack_contracts.errors import Problem
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import Api
from natterjack_store.sql import now


def error_body(problem: Problem) -> dict[str, Any]:
    message = problem.message
    return {"success": False, "error": message, "message": message, "meta": {"timestamp": timestamp(now())}}


API = Api("Elara", error_body, prefixes=("/v1/providers", "/v1/accounts", "/v1/chat/accounts", "/uploads"))
