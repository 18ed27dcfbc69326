"""Settings, logs, metrics and tracing, shared by every service."""

from natterjack_runtime.moved import keep_old_names

VERSION = "0.1.0"

keep_old_names()
