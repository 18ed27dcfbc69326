"""A kind of worker is a package whose `worker.setup(worker, settings)` is an async context manager."""

import importlib
import importlib.util
from typing import Any


def is_installed(kind: str) -> bool:
    """A package's `REQUIRES` names the modules that its extra brings."""
    package = importlib.import_module(f"natterjack_{kind}")
    return all(importlib.util.find_spec(name) for name in getattr(package, "REQUIRES", ()))


def setup_of(kind: str) -> Any:
    return importlib.import_module(f"natterjack_{kind}.worker").setup
