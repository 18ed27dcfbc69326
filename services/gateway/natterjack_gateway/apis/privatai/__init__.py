"""PrivatAI's API: OpenAI's, with its own stream ending and a usage route."""

from natterjack_gateway.apis.openai import error_body
from natterjack_gateway.edge.routes import Api

API = Api("PrivatAI", error_body, prefixes=("/api/v1/",))
