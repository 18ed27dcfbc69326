"""Routes for operators."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("Admin", error_body)
