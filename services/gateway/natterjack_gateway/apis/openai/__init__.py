"""OpenAI's API."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("OpenAI", error_body, prefixes=("/",), for_litellm_clients=True)
