"""The console: a page of plain ES modules, in `static/`, that calls the same routes as any other client."""

from natterjack_gateway.edge.routes import Api
from natterjack_protocols.openai.errors import error_body

API = Api("Console", error_body)
