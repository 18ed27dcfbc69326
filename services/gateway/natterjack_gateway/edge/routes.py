"""How a route is declared. It needs a user's credentials unless it says otherwise."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from litestar.handlers import HTTPRouteHandler
from litestar.types import ASGIApp

from natterjack_contracts.errors import Problem

# "team" is for the server's admins, and for the admins of the team that the path's `team_id` names.
Access = Literal["user", "admin", "team", "public"]
ErrorShape = Callable[[Problem], object]


@dataclass(frozen=True)
class Api:
    title: str
    errors: ErrorShape
    prefixes: tuple[str, ...] = ()  # an unknown path under one of these gets this API's error shape
    before_refusal: Callable[[Any], Awaitable[None]] | None = None  # given the Call that lacks credentials
    for_litellm_clients: bool = False  # see litellm_clients.py


@dataclass(frozen=True)
class Guest:
    """An API's share of a path that another API's route serves. A body that has `field` is the guest's."""

    path: str
    field: str
    api: Api
    body: Any
    produces: tuple[str, ...]
    answer: Callable[[Any, Any], Awaitable[ASGIApp]]  # given the Call and the body


@dataclass(frozen=True)
class RouteSpec:
    access: Access
    bodies: tuple[Any, ...]
    form: Any
    query: Any
    reply: Any
    produces: tuple[str, ...]
    guests: tuple[Guest, ...] = ()

    def with_guest(self, guest: Guest) -> "RouteSpec":
        bodies, produces = (*self.bodies, guest.body), (*self.produces, *guest.produces)
        return replace(self, bodies=bodies, produces=produces, guests=(*self.guests, guest))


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
