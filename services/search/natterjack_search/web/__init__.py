"""Web search over SearXNG, and the reading of pages."""

from natterjack_search.web.jobs import setup

__all__ = ["setup"]
