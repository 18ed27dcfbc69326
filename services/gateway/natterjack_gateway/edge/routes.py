"""How a route is declared. It needs a user's credentials unless it says otherwise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from litestar.handlers import HTTPRouteHandler

from natterjack_contracts.errors import Problem

Access = Literal["user", "admin", "public"]
ErrorShape = Callable[[Problem], object]


@dataclass(frozen=True)
class Api:
    title: str
    errors: ErrorShape
    prefixes: tuple[str, ...] = ()  # an unknown path under one of these gets this API's error shape


@dataclass(frozen=True)
class RouteSpec:
    access: Access
    bodies: tuple[Any, ...]
    form: Any
    query: Any
    reply: Any
    produces: tuple[str, ...]


def route(
    methods: str,
    *paths: str,
    access: Access = "user",
    body: Any = (),
    form: Any = None,
    query: Any = None,
    reply: Any = None,
    produces: tuple[str, ...] = (),
) -> HTTPRouteHandler:
    """`methods` is such as "POST" or "GET HEAD". The types are for the schema; the handler reads them from its Call.

    A handler's docstring is its summary there. It returns something to encode as JSON, a Response, or an ASGIApp.
    """
    spec = RouteSpec(access, body if isinstance(body, tuple) else (body,), form, query, reply, produces)
    http_methods: Any = methods.split()
    return HTTPRouteHandler(list(paths), http_method=http_methods, status_code=200, opt={"spec": spec})
