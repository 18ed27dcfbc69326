"""The console: a page of plain ES modules, in `static/`, that calls the same routes as any other client."""

from natterjack_gateway.apis.openai import error_body
from natterjack_gateway.edge.routes import Api

API = Api("Console", error_body)
