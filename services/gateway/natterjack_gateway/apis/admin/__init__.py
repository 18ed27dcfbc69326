"""Routes for operators."""

from natterjack_gateway.apis.openai import error_body
from natterjack_gateway.edge.routes import Api

API = Api("Admin", error_body)
