"""Settings, logs, metrics and tracing, shared by every service."""

VERSION = "0.1.0"
