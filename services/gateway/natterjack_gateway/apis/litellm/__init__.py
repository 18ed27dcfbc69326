"""The routes of LiteLLM's own that its clients, scripts and probes call."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("LiteLLM", error_body)
