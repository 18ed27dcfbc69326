"""`up` starts ten processes, and nearly all of that time is imports."""

import importlib
import sys
from typing import Any


def import_without(module: str, optional: str) -> None:
    """Imports `module` as if its `optional` dependency, whose feature we don't use, were not installed."""
    modules: dict[str, Any] = sys.modules
    if optional in modules:
        return
    modules[optional] = None
    try:
        importlib.import_module(module)
    finally:
        del modules[optional]
