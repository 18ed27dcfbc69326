"""The providers and the other servers in the settings. No check costs money."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, closing
from urllib.parse import urlsplit

from msgspec.structs import replace
from sqlalchemy.exc import SQLAlchemyError

from natterjack_chat.catalog import Catalog
from natterjack_chat.providers.base import Provider
from natterjack_chat.providers.http import open_network
from natterjack_cli.checkup.finding import Finding
from natterjack_cli.install import absent_sqlite_file
from natterjack_contracts.errors import Failure
from natterjack_contracts.settings import Stored
from natterjack_runtime.proxies import proxy_for
from natterjack_runtime.secrets import secret_key
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.stored import with_stored
from natterjack_runtime.tracing import traces_url
from natterjack_runtime.upstream import Cause, ProviderFailure
from natterjack_store.database import Database
from natterjack_store.stored_entries import Opened, open_entries

ANSWER_SECONDS = 10


async def check_providers(settings: Settings) -> AsyncIterator[Finding]:
    file, opened = settings, await _stored_entries(settings)
    for name in opened.unreadable:
        yield Finding(
            f"provider {name}", "fail", "Another secret key encrypted its secrets.", "Run `natterjack rekey`."
        )
    settings, _ = with_stored(file, replace(opened.stored, models={}))
    async with open_network(settings.chat) as network, aclosing(Catalog(settings, network, file=file)) as catalog:
        await catalog.load()
        checks = [_ask_for_models(provider) for provider in catalog.providers.values()]
        others = {name: p for name, p in settings.providers.items() if name not in catalog.providers}
        checks += [
            _connect(f"provider {name}", p.base_url, f"providers.{name}.base_url", p.proxy)
            for name, p in others.items()
        ]
        for finding in await asyncio.gather(*checks):
            yield finding
        if not checks:
            fix = "Set OPENAI_API_KEY, ANTHROPIC_API_KEY, GEMINI_API_KEY or OLLAMA_HOST, or see docs/providers.md."
            yield Finding("providers", "warn", "None is configured.", fix)


async def _stored_entries(settings: Settings) -> Opened:
    """A check makes no secret key and migrates nothing. The database's own check says why it can't be read."""
    nothing = Opened(Stored())
    if not (settings.secret_key or (settings.data_folder / "secret_key").exists()) or absent_sqlite_file(settings):
        return nothing
    try:
        with closing(Database(settings)) as database:
            return await database.read(open_entries, secret_key(settings))
    except (StartError, Failure, SQLAlchemyError):
        return nothing


async def check_other_servers(settings: Settings) -> AsyncIterator[Finding]:
    if url := settings.search.searxng_url:
        finding = await _connect("searxng", url, "search.searxng_url")
        if finding.state == "fail" and settings.search.searxng_optional:
            fix = "For web search, start it. Under Compose, put COMPOSE_PROFILES=search in .env."
            finding = Finding("searxng", "warn", finding.detail, fix)
        yield finding
    if url := traces_url(settings):
        yield await _connect("tracing", url, "tracing.endpoint")


async def _ask_for_models(provider: Provider) -> Finding:
    check, section = f"provider {provider.name}", f"providers.{provider.name}"
    try:
        listed = await asyncio.wait_for(provider.list_models(), ANSWER_SECONDS)
    except TimeoutError:
        return Finding(check, "fail", f"No answer in {ANSWER_SECONDS} s.", f"Check {section}.base_url and the network.")
    except ProviderFailure as failure:
        if failure.provider_status in (404, 405):
            fix = f"If its models fail too, check {section}.base_url, which often ends in /v1."
            return Finding(check, "warn", "It answers, but has no list of models.", fix)
        refused = failure.provider_status in (400, 401, 403)  # Gemini's answer to a wrong key is 400
        fix = f"Check {section}.api_key." if refused else f"Check that it is up, and {section}.base_url."
        if failure.cause is Cause.CERTIFICATE:
            fix = "Renew its certificate, or name the authority that signed it in SSL_CERT_FILE."
        elif failure.cause is Cause.PROXY:
            fix = f"Check the proxy and its password, in {section}.proxy or HTTPS_PROXY."
        detail = str(failure) if failure.provider_status else f"Its models can't be listed: {failure.reason}."
        return Finding(check, "fail", detail, fix)
    if listed:
        return Finding(check, "ok", f"It answers. Models listed: {len(listed)}.")
    return await _connect(check, provider.settings.base_url, f"{section}.base_url", provider.settings.proxy)


async def _connect(check: str, url: str | None, setting: str, chosen_proxy: str | None = None) -> Finding:
    if url is None:
        return Finding(check, "ok", "It has no address in the settings, so nothing was called.")
    subject = "It"
    try:
        if proxy := proxy_for(url, chosen_proxy):
            url, subject, setting = proxy, "Its proxy", "the proxy's address"
        address = urlsplit(url)
        port = address.port or (443 if address.scheme == "https" else 80)
        if not address.hostname:
            raise ValueError
        _, writer = await asyncio.wait_for(asyncio.open_connection(address.hostname, port), ANSWER_SECONDS)
    except (OSError, TimeoutError, ValueError):
        return Finding(check, "fail", f"{subject} can't be reached.", f"Check that it is up, and {setting}.")
    writer.close()
    reached = f"{'Its proxy at ' if proxy else ''}{address.hostname}:{port}"
    return Finding(check, "ok", f"{reached} accepts connections. Nothing more was tried.")
