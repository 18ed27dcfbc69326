"""The two document services that Open WebUI can call: an external loader, and docling-serve."""

from natterjack_contracts.errors import Problem
from natterjack_gateway.edge.routes import Api


def docling_error(message: str) -> dict[str, str]:
    return {"component_type": "document_backend", "module_name": "natterjack", "error_message": message}


def error_body(problem: Problem) -> dict[str, object]:
    """Open WebUI shows `detail`, and docling's own clients read the rest."""
    return {"detail": problem.message, "status": "failure", "errors": [docling_error(problem.message)]}


API = Api("Open WebUI's loaders", error_body, prefixes=("/v1/convert/",))
