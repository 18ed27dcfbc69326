"""chuk.chat's API."""

from natterjack_contracts.errors import Problem
from natterjack_gateway.edge.routes import Api


def error_body(problem: Problem) -> dict[str, str]:
    return {"detail": problem.message}


API = Api("chuk.chat", error_body, prefixes=("/v1/ai/", "/v1/user/", "/v1/models_info", "/protected/"))
