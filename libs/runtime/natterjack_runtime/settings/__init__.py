"""Settings: a TOML file, overridden by NATTERJACK_* variables. Each section has a module."""

from natterjack_runtime.settings.load import load_settings
from natterjack_runtime.settings.root import Settings
from natterjack_runtime.settings.section import StartError

__all__ = ["Settings", "StartError", "load_settings"]
