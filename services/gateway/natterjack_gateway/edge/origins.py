"""Which other sites' pages may call us, and which may do so with the session cookie."""

from litestar.config.cors import CORSConfig

from natterjack_gateway.edge.call import Call
from natterjack_runtime.settings.auth import AuthSettings

# A browser takes `*` for a wildcard only on a request without cookies, so ours are named too.
EXPOSED_HEADERS = [
    "*",
    "Accept-Ranges",
    "Content-Disposition",
    "Content-Range",
    "Retry-After",
    "X-Natterjack-Cost",
    "X-Natterjack-Route",
    "X-Natterjack-Voice",
    "X-Natterjack-Warning",
    "X-RateLimit-Limit",
    "X-RateLimit-Remaining",
    "X-RateLimit-Reset",
    *(f"X-RateLimit-{name}-{unit}" for name in ("Limit", "Remaining", "Reset") for unit in ("Requests", "Tokens")),
    "X-Request-Id",
    "X-Stream-Id",
]


def cors_config(settings: AuthSettings) -> CORSConfig | None:
    if not settings.cors_origins:
        return None
    return CORSConfig(
        allow_origins=settings.cors_origins,
        allow_credentials="*" not in settings.cors_origins,
        expose_headers=EXPOSED_HEADERS,
    )


def is_from_own_page(call: Call) -> bool:
    """False when another site's page made the browser send it. A program sends neither header, and passes."""
    origin, site = call.header(b"origin"), call.header(b"sec-fetch-site")
    if origin is None:
        return site in (None, "same-origin", "none")
    settings = call.gateway.settings
    if origin != "*" and origin in settings.auth.cors_origins:
        return True
    if settings.public_url and origin.split("/") == settings.public_url.lower().split("/")[:3]:
        return True
    # The browser's own verdict holds behind a proxy that rewrites Host. Over plain HTTP it sends none.
    if site is not None:
        return site == "same-origin" and origin != "null"
    return origin.partition("://")[2] == (call.header(b"host") or "").lower()
