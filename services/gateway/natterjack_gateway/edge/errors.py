"""The one place where an exception becomes an HTTP reply."""

import math
from typing import Any

from litestar import Request, Response
from litestar.exceptions import HTTPException

from natterjack_contracts.errors import Code, Failure, Problem
from natterjack_gateway.edge.routes import Api, ErrorShape
from natterjack_protocols.framing import encode_json
from natterjack_runtime.logs import log

_LITESTAR_PROBLEMS = {
    404: (Code.NOT_FOUND, "There is no such route. /docs lists them."),
    405: (Code.METHOD_NOT_ALLOWED, "This route does not take that method."),
}


def problem_of(error: Exception) -> Problem:
    if isinstance(error, Failure):
        return error.problem
    if isinstance(error, HTTPException) and error.status_code < 500:
        return Failure(*_LITESTAR_PROBLEMS.get(error.status_code, (Code.INVALID_REQUEST, error.detail))).problem
    log.error("request.crashed", error=error)
    return Failure(Code.INTERNAL, "The gateway met an unexpected error.").problem


def render_exception(request: Request[Any, Any, Any], error: Exception) -> Response[bytes]:
    problem = problem_of(error)
    request.scope["state"]["code"] = problem.code
    headers = {}
    if problem.retry_after is not None:
        headers["Retry-After"] = str(math.ceil(problem.retry_after))
    if problem.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    body = encode_json(_shape(request)(problem))
    return Response(body, status_code=problem.status, media_type="application/json", headers=headers)


def _shape(request: Request[Any, Any, Any]) -> ErrorShape:
    scope = request.scope
    shape: ErrorShape | None = scope["state"].get("errors")
    if shape:
        return shape
    if "route_handler" in scope and (api := scope["route_handler"].opt.get("api")):
        owner: Api = api
    else:
        apis: list[Api] = request.app.state.apis
        matches = [(len(prefix), api) for api in apis for prefix in api.prefixes if scope["path"].startswith(prefix)]
        owner = max(matches, key=lambda match: match[0])[1]
    return owner.errors
