"""QuantaGem's API."""

from natterjack_contracts.errors import Problem
from natterjack_gateway.edge.routes import Api


def error_body(problem: Problem) -> dict[str, str]:
    return {"error": problem.message, "details": problem.code}


API = Api("QuantaGem", error_body, prefixes=("/api/",))
