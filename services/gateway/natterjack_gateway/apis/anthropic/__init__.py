"""Anthropic's API."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.anthropic.errors import error_body

API = Api("Anthropic", error_body, prefixes=("/v1/messages",), for_litellm_clients=True)
