"""PrivatAI's API: OpenAI's, with its own stream ending and a usage route."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("PrivatAI", error_body, prefixes=("/api/v1/",))
