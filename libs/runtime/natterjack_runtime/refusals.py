"""Reads a provider's error reply: whose fault it is, whether to try again, and what the client may be told."""

import email.utils
import math
import re
import time
from collections.abc import Iterable
from typing import Any

import msgspec

from natterjack_contracts.errors import Code
from natterjack_runtime.upstream import NETWORK_ERRORS, HttpReply, ProviderFailure, read_body

MAX_ERROR_CHARACTERS = 65_536
_CLIENT_FAULTS = {400: Code.INVALID_REQUEST, 413: Code.TOO_LARGE, 415: Code.UNSUPPORTED_TYPE, 422: Code.INVALID_REQUEST}

# Gemini and xAI answer a wrong key with a 400.
_OUR_ACCOUNT = re.compile(r"api key (not valid|expired)|(incorrect|invalid) api key", re.I)
# Gemini's passing rate limit has the same words as OpenAI's empty account, so there only the code tells.
_NO_CREDIT_CODES = (
    *("insufficient_quota", "billing_hard_limit_reached", "billing_not_active", "billing_error"),
    "exceeded_current_quota_error",
)
_NO_CREDIT = re.compile(
    r"(your )?credit balance is too low|you have reached your (specified )?(workspace )?api usage limits?|"
    r"insufficient (balance|credits)|(your|monthly|its) spend(ing)? (cap|limit)|credits are depleted",
    re.I,
)
# A 404 about something that the request names, and not about the route.
_STORED_THING_IS_GONE = re.compile(
    r"(item|files?|container|conversation|prompt|skill|vector store|(previous )?response) with id|"
    r"container (is expired|not found)|file not found: file_",
    re.I,
)
_PROMPT_TOO_LONG = re.compile(r"context length", re.I)  # LM Studio says so inside a 200, with no code
_MASKED_KEY = re.compile(r"[\w-]{0,40}\*{3,}[\w-]*")
_STATUS_OF_TYPE = {
    "invalid_request_error": 400,
    "invalid_prompt": 400,
    "context_length_exceeded": 400,
    "authentication_error": 401,
    "invalid_api_key": 401,
    "permission_error": 403,
    "rate_limit_error": 429,
    "rate_limit_exceeded": 429,
}


async def refusal(response: HttpReply, provider: str, secrets: Iterable[str | None]) -> ProviderFailure:
    """A fault in the request stays the client's. Any other, such as a wrong key of ours, is a 502."""
    try:
        body = await read_body(response, provider, 1 << 20)
    except (ProviderFailure, *NETWORK_ERRORS):
        body = b""
    status, error = response.status, _error_in(body)
    error["message"] = error.get("message") or error.get("Message") or response.reason
    if status == 500 and " input is not supported" in str(error["message"]):  # llama.cpp's, for a text model
        status = 400
    failure = _failure(f"Provider '{provider}' answered {status}", status, error, secrets)
    if (asked := _retry_after(response.headers.get("Retry-After"))) is not None:
        failure.problem.retry_after = asked
    failure.report = usage_report(body)
    return failure


class _UsageReport(msgspec.Struct, omit_defaults=True):
    usage: Any = None
    gemini: Any = msgspec.field(default=None, name="usageMetadata")


def usage_report(body: bytes) -> dict[str, Any] | None:
    """Only that part of a reply."""
    try:
        return msgspec.to_builtins(msgspec.json.decode(body, type=_UsageReport)) or None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def error_in_reply(body: bytes, provider: str, secrets: Iterable[str | None]) -> ProviderFailure:
    """For an error inside a 200."""
    error = _error_in(body)
    code = error.get("code")
    status = code if isinstance(code, int) and 400 <= code < 600 else _status_of(error)
    if code is None and _PROMPT_TOO_LONG.search(str(error.get("message"))):
        status = 400
    return _failure(f"Provider '{provider}' reported an error in its answer", status, error, secrets)


def _status_of(error: dict[str, Any]) -> int:
    return _STATUS_OF_TYPE.get(str(error.get("code"))) or _STATUS_OF_TYPE.get(
        _code_of(error | {"code": None}) or "", 500
    )


def describe_error(body: bytes) -> tuple[str, str | None, str | None]:
    """The message, code and parameter in any of the usual JSON error shapes."""
    return _describe(_error_in(body))


def redact(text: str, secrets: Iterable[str | None]) -> str:
    """A short key is often a placeholder such as `x` or `none`, so it is hidden only where it stands as a key."""
    for secret in filter(None, secrets):
        if len(secret) >= 8:
            text = text.replace(secret, "[redacted]")
        elif len(secret) >= 4:
            before = r"((?i:key|token|bearer|password)\b.{0,12}?)" if secret.isalpha() else "()"
            text = re.sub(rf"{before}(?<!\w){re.escape(secret)}(?!\w)", r"\1[redacted]", text)
    return _MASKED_KEY.sub("[redacted]", text[:2000])


def _failure(what: str, status: int, error: dict[str, Any], secrets: Iterable[str | None]) -> ProviderFailure:
    secrets = list(secrets)
    message, provider_code, param = _describe(error)
    message += _particulars_in(error)
    # A 400 may quote the client further on, so only its first words count.
    says_so = _NO_CREDIT.match(message) if status in _CLIENT_FAULTS else _NO_CREDIT.search(message[:500])
    is_out_of_credit = status == 402 or provider_code in _NO_CREDIT_CODES or bool(says_so)
    if is_out_of_credit and status != 429:
        status, message = 402, "its account is out of credit or over its spending cap"
    if status == 400 and _OUR_ACCOUNT.search(message[:200]):
        status = 401
    if status == 404 and _STORED_THING_IS_GONE.match(message):
        status = 400
    if status in (401, 403):
        message = "it refused our credentials"  # its own words often quote part of the key
    failure = ProviderFailure(
        Code.RATE_LIMITED if status == 429 else _CLIENT_FAULTS.get(status, Code.PROVIDER_ERROR),
        f"{what}: {redact(message, secrets) or 'it gave no reason'}",
        param=param and redact(param, secrets),
        provider_code=provider_code and redact(provider_code, secrets),
    )
    failure.transient = (status in (408, 409, 429) or status >= 500) and not is_out_of_credit
    failure.provider_status, failure.is_out_of_credit = status, is_out_of_credit
    failure.problem.retry_after = _retry_delay(error)
    if status in (*_CLIENT_FAULTS, 429):
        failure.problem.provider_fields = _other_fields(error, secrets)
    return failure


def _particulars_in(error: dict[str, Any]) -> str:
    """For the message, as not every API's error has room for other fields."""
    match error:
        case {"metadata": {"raw": raw}} if raw:  # OpenRouter's own message is only "Provider returned error"
            inner = _error_in(raw.encode() if isinstance(raw, str) else msgspec.json.encode(raw))
            return f" ({inner.get('message') or raw})"
        case {"innererror": {"content_filter_result": dict(results)}}:
            hits = {name: found for name, found in results.items() if isinstance(found, dict) and found.get("filtered")}
            named = (f"{name}: {found.get('severity', 'detected')}" for name, found in hits.items())
            return f" ({', '.join(named)})" if hits else ""
    return ""


def _retry_delay(error: dict[str, Any]) -> float | None:
    """Google says in the body, and not in a header, how long to wait."""
    for detail in details if isinstance(details := error.get("details"), list) else ():
        if isinstance(detail, dict) and isinstance(delay := detail.get("retryDelay"), str):
            return _retry_after(delay.removesuffix("s"))
    return None


def _other_fields(error: dict[str, Any], secrets: list[str | None]) -> dict[str, Any] | None:
    """Such as the text that Groq could not make a tool call of. They are left out whole if they hold a secret."""
    others = {name: value for name, value in error.items() if name not in ("message", "type", "param", "code")}
    text = msgspec.json.encode(others).decode()
    is_safe = len(text) <= MAX_ERROR_CHARACTERS and not any(secret in text for secret in secrets if secret)
    return others if others and is_safe and not _MASKED_KEY.search(text) else None


def _error_in(body: bytes) -> dict[str, Any]:
    try:
        error = msgspec.json.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return {}
    if isinstance(error, list) and error:
        error = error[0]
    if isinstance(error, dict):
        error = error.get("error") or error.get("detail") or error
    return error if isinstance(error, dict) else {"message": error}


def _describe(error: dict[str, Any]) -> tuple[str, str | None, str | None]:
    param = error.get("param")
    return str(error.get("message") or ""), _code_of(error), param if isinstance(param, str) else None


def _code_of(error: dict[str, Any]) -> str | None:
    return next((error[key] for key in ("code", "type", "status") if isinstance(error.get(key), str)), None)


def _retry_after(header: str | None) -> float | None:
    if header is None:
        return None
    try:
        seconds = float(header)
    except ValueError:
        date = email.utils.parsedate_tz(header)
        seconds = email.utils.mktime_tz(date) - time.time() if date else math.nan
    return max(seconds, 0) if math.isfinite(seconds) else None
