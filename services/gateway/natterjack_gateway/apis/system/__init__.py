"""Natterjack's own routes: health, metrics, the schema and resumable streams."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("Natterjack", error_body)
