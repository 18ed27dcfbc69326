"""Each sub-package is one API: its `API` gives the title and error shape, and every route in its modules is served.

A module may also have `async def background(gateway)`, which runs for as long as the gateway does.
"""

import importlib
import pkgutil
from collections.abc import Coroutine
from types import ModuleType
from typing import Any

from litestar.handlers import BaseRouteHandler

from natterjack_gateway.edge.routes import Api, Guest
from natterjack_gateway.state import Gateway


def _children(name: str) -> list[ModuleType]:
    paths = importlib.import_module(name).__path__
    return [importlib.import_module(f"{name}.{module.name}") for module in pkgutil.iter_modules(paths)]


_MODULES: dict[Api, list[ModuleType]] = {package.API: _children(package.__name__) for package in _children(__name__)}


def _declared(api: Api, kind: type) -> list[Any]:
    return [value for module in _MODULES[api] for value in vars(module).values() if isinstance(value, kind)]


def _seat_guests(handlers: list[BaseRouteHandler]) -> None:
    for api in _MODULES:
        for guest in _declared(api, Guest):
            (host,) = (handler for handler in handlers if guest.path in handler.paths)
            host.opt["spec"] = host.opt["spec"].with_guest(guest)


APIS: dict[Api, list[Any]] = {api: _declared(api, BaseRouteHandler) for api in _MODULES}
_seat_guests([handler for handlers in APIS.values() for handler in handlers])


def background_work(gateway: Gateway) -> list[Coroutine[Any, Any, None]]:
    return [m.background(gateway) for modules in _MODULES.values() for m in modules if hasattr(m, "background")]
