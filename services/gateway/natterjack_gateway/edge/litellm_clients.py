"""What clients of LiteLLM's proxy do that the APIs' makers don't allow: paths without /v1, and its own body fields."""

from collections.abc import Awaitable, Iterable
from typing import Any, NamedTuple

from litestar.types import ASGIApp

from natterjack_contracts.errors import invalid

_IGNORED = frozenset(
    {"num_retries", "max_retries", "retry_policy", "timeout", "request_timeout", "stream_timeout", "disable_fallbacks"}
    | {"cache", "caching", "ttl", "drop_params", "allowed_openai_params", "custom_llm_provider"}
    | {"context_window_fallbacks", "content_policy_fallbacks", "litellm_call_id", "litellm_trace_id"}
    | {"litellm_session_id", "no-log", "turn_off_message_logging"}
)
# To ignore one of these would bill the wrong account, or answer in earnest where a test or a check was meant.
_REFUSED = {
    **dict.fromkeys(("api_key", "api_base", "user_config"), "a request can't name a provider's address or key."),
    **dict.fromkeys(("mock_response", "mock_testing_fallbacks"), "Natterjack never makes up an answer."),
}
# Providers have fields of these names too. LiteLLM's are lists of names.
_LISTS_OF_NAMES = ("tags", "fallbacks", "guardrails", "additional_drop_params")
_IN_METADATA = frozenset(
    {"spend_logs_metadata", "generation_name", "generation_id", "existing_trace_id"}
    | {"trace_id", "trace_name", "trace_user_id", "trace_metadata"}
)
WATCHED_FIELDS = frozenset({*_IGNORED, *_REFUSED, *_LISTS_OF_NAMES, "metadata", "litellm_metadata"})


class Taken(NamedTuple):
    tags: list[Any]
    ignored: list[str]


def take_own_fields(body: dict[str, Any], path: str) -> Taken:
    """Removes them from `body`, as no provider knows them."""
    for name, reason in _REFUSED.items():
        if body.pop(name, None):
            raise invalid(name, reason)
    lists = {name: body.pop(name) for name in _LISTS_OF_NAMES if _is_names(body.get(name))}
    if lists.get("guardrails"):
        raise invalid("guardrails", "Natterjack has none, so the request would go unchecked.")
    ignored = [name for name in sorted(_IGNORED & body.keys()) if body.pop(name) is not None]
    ignored += ["fallbacks"] if lists.get("fallbacks") else []
    for name in lists.get("additional_drop_params", ()):
        body.pop(name, None)
    tags = list(lists.get("tags", ()))
    if isinstance(own := body.pop("litellm_metadata", None), dict) and isinstance(own.get("tags"), list):
        tags += own["tags"]
    metadata = body.get("metadata")
    if (
        "model" in body
        and type(metadata) is dict
        and (type(metadata.get("tags")) is list or _IN_METADATA & metadata.keys())
    ):
        if kept := _providers_part(metadata, path, stores=bool(body.get("store"))):
            body["metadata"] = kept
        else:
            del body["metadata"]
    return Taken(tags, ignored)


def _providers_part(metadata: dict[str, Any], path: str, *, stores: bool) -> dict[str, Any]:
    """Anthropic takes only `user_id`. OpenAI takes only strings, and for a completion only when it is stored."""
    if path.startswith("/v1/messages"):
        return {name: value for name, value in metadata.items() if name == "user_id"}
    is_taken = stores or path.startswith("/v1/responses")
    return {name: value for name, value in metadata.items() if is_taken and isinstance(value, str)}


def _is_names(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


class WithoutV1:
    """Serves the `paths` under /v1 without that prefix too, wherever no other route begins the same way."""

    def __init__(self, app: ASGIApp, paths: Iterable[str], all_paths: Iterable[str]) -> None:
        self._app = app
        taken = {path.split("/")[1] for path in all_paths}
        firsts = {path.split("/")[2] for path in paths if path.startswith("/v1/")}
        self._starts = tuple(f"/{first}/" for first in firsts - taken)

    def __call__(self, scope: Any, receive: Any, send: Any) -> Awaitable[None]:
        if f"{scope['path']}/".startswith(self._starts):
            scope["path"] = f"/v1{scope['path']}"
        return self._app(scope, receive, send)
