"""Natterjack's own routes: health, metrics, the schema and resumable streams."""

from natterjack_gateway.apis.openai import error_body
from natterjack_gateway.edge.routes import Api

API = Api("Natterjack", error_body)
