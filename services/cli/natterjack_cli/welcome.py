"""What `up` prints once everything answers."""

import json
import shlex
import textwrap

import click

from natterjack_cli.gateway_client import fetch_json
from natterjack_cli.options import gateway_url
from natterjack_runtime import secrets
from natterjack_runtime.settings import Settings

LINK_MINUTES = 15


def print_welcome(settings: Settings, kinds: list[str]) -> None:
    url, admin_key = gateway_url(settings), secrets.admin_key(settings)
    key = fetch_json(f"{url}/admin/first-key", admin_key, {}).get("key")
    models = [m["id"] for m in fetch_json(f"{url}/api/v1/models", admin_key)["data"]] if "chat" in kinds else []
    admin_key_place = "as set" if settings.admin_key else f"in {settings.data_folder / 'admin_key'}"
    lines = [
        "",
        f"Natterjack is ready at {url}",
        "",
        f"  API key    {key or 'revoked; make another with `natterjack keys create`'}",
        f"  Admin key  {admin_key_place}",
        f"  Workers    {', '.join(kinds)}",
        f"  Routes     {url}/docs",
        f"  Console    {_console_link(url, admin_key)}",
        f"             (signs you in as the admin, once, within {LINK_MINUTES} minutes)",
        "",
    ]
    if models:
        body = {"model": models[0], "messages": [{"role": "user", "content": "Say hello."}]}
        lines += [
            f"  curl {url}/v1/chat/completions \\",
            f"    -H 'Authorization: Bearer {key or 'KEY'}' -H 'Content-Type: application/json' \\",
            f"    -d {shlex.quote(json.dumps(body))}",
            "",
        ]
    if models[:1] in ([], ["starter"]) and "chat" in kinds:
        lines += [
            "  The starter model is tiny and often wrong." if models else "  No chat model is configured.",
            "  For a real one, set OPENAI_API_KEY, ANTHROPIC_API_KEY, GEMINI_API_KEY or OLLAMA_HOST,",
            "  or add a provider to natterjack.toml (docs/providers.md).",
            "",
        ]
    click.echo("\n".join(lines))


def _console_link(url: str, admin_key: str) -> str:
    """A browser sends no fragment, so no proxy logs the token. It is cut up so that nobody takes it for the key."""
    token = fetch_json(f"{url}/admin/sign-in-token", admin_key, {"expires_in": LINK_MINUTES * 60})["token"]
    return f"{url}/#/welcome/{'/'.join(textwrap.wrap(token, 11, break_on_hyphens=False))}"
