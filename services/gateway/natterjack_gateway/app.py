"""Puts the APIs together as one Litestar application."""

from itertools import chain
from typing import Any, cast

from litestar import Litestar, Router
from litestar.datastructures import State
from litestar.types import ASGIApp

from natterjack_gateway.apis import APIS
from natterjack_gateway.edge.auth.guard import BEFORE_REFUSAL, require_credentials
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.envelope import Envelope
from natterjack_gateway.edge.errors import render_exception
from natterjack_gateway.edge.litellm_clients import WithoutV1
from natterjack_gateway.edge.origins import cors_config
from natterjack_gateway.edge.proxies import BehindProxies
from natterjack_gateway.edge.replies import JsonResponse
from natterjack_gateway.edge.sub_path import UnderSubPath, sub_path
from natterjack_gateway.state import Gateway


def build_litestar(gateway: Gateway | None) -> Litestar:
    """With no gateway it can't serve, but its route table and schema can be read."""
    routers = [
        Router(
            "/",
            route_handlers=handlers,
            tags=[api.title],
            opt={"api": api, BEFORE_REFUSAL: api.before_refusal},
        )
        for api, handlers in APIS.items()
        if handlers
    ]
    return Litestar(
        routers,
        before_request=cast(Any, require_credentials),
        cors_config=cors_config(gateway.settings.auth) if gateway else None,
        exception_handlers={Exception: render_exception},
        request_class=Call,
        response_class=JsonResponse,
        request_max_body_size=None,  # Call's readers hold the limits
        state=State({"gateway": gateway, "apis": list(APIS)}),
        openapi_config=None,  # see schema.py
        logging_config=None,
    )


def create_app(gateway: Gateway) -> ASGIApp:
    routes = build_litestar(gateway)
    paths = {api: [path for handler in handlers for path in handler.paths] for api, handlers in APIS.items()}
    optional = [path for api in APIS if api.for_litellm_clients for path in paths[api]]
    app = cast(ASGIApp, WithoutV1(routes, optional, chain(*paths.values())))
    if prefix := sub_path(gateway.settings):
        app = UnderSubPath(routes, prefix, app)
    return Envelope(BehindProxies(app, gateway.settings.auth), gateway)
