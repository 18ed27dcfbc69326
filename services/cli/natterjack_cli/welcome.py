"""What `up` prints once everything answers."""

import json
import os
import shlex
import shutil
import sys
import textwrap
from typing import Any

import click

from natterjack_chat.defaults import VARIABLES, configured_for_chat, providers_from_variables
from natterjack_cli.gateway_client import fetch_json
from natterjack_cli.options import gateway_url
from natterjack_cli.terminal import printable
from natterjack_runtime import secrets
from natterjack_runtime.pricing.routes import price_notes
from natterjack_runtime.settings import Settings

LINK_MINUTES = 15


def print_welcome(settings: Settings, kinds: list[str], is_quiet: bool = False) -> None:
    url, admin_key = gateway_url(settings), secrets.admin_key(settings)
    key = fetch_json(f"{url}/admin/first-key", admin_key, {}).get("key")
    models = [m["id"] for m in fetch_json(f"{url}/api/v1/models", admin_key)["data"]] if "chat" in kinds else []
    admin_key_place = "as set" if settings.admin_key else f"in {settings.data_folder / 'admin_key'}"
    lines = [
        "",
        f"Natterjack is ready at {url}",
        "",
        f"  API key    {key or 'revoked; make another with ' + _command(settings, 'keys', 'create')}",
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
            f"  In another terminal, try {_command(settings, 'chat')}, or:",
            "",
            f"  curl {url}/v1/chat/completions \\",
            f"    -H 'Authorization: Bearer {key or 'KEY'}' -H 'Content-Type: application/json' \\",
            f"    -d {shlex.quote(json.dumps(body))}",
            "",
        ]
    if "chat" in kinds:
        lines += _about_models(settings, models, fetch_json(f"{url}/admin/status", admin_key)["providers"])
        for note in price_notes(settings):
            lines += [f"  The model '{note.model}': {note.text}", f"  {note.fix}", ""]
    if is_quiet:
        lines += ["  Only warnings and errors are shown. NATTERJACK_LOG_LEVEL=info shows each request.", ""]
    click.echo("\n".join(lines))


def _about_models(settings: Settings, models: list[str], reports: list[dict[str, Any]]) -> list[str]:
    asked = configured_for_chat(settings) or list(providers_from_variables(settings, os.environ))
    lines = []
    for report in reports:
        name = report["name"]
        if report["detail"]:
            lines += [
                f"  The provider '{name}' has a problem: {printable(report['detail'])}.",
                _advice(settings, report),
            ]
        elif name in asked and not models:
            lines.append(f"  The provider '{name}' has listed no chat model yet.")
    if models[:1] == ["starter"] or not (models or asked):
        lines += [
            "  The starter model is tiny and often wrong." if models else "  No chat model is configured.",
            "  For a real one, set OPENAI_API_KEY, ANTHROPIC_API_KEY, GEMINI_API_KEY or OLLAMA_HOST,",
            "  or paste a key into the console under Models, or add a provider to natterjack.toml (docs/providers.md).",
        ]
    return [*lines, ""] if lines else []


def _advice(settings: Settings, report: dict[str, Any]) -> str:
    name = report["name"]
    key, address = f"providers.{name}.api_key", f"providers.{name}.base_url"
    if name not in settings.providers:
        if name not in providers_from_variables(settings, os.environ):
            return "  Check it in the console, under Models."
        key, address = VARIABLES.get(name, ("its key", "OLLAMA_HOST"))
    if report.get("cause") == "credentials":
        return f"  Correct {key}, and start again."
    return f"  Check that it is running, and its address ({address}). It is tried again by itself."


def _command(settings: Settings, *words: str) -> str:
    """As it must be typed in another terminal, in the folder that `up` was started in."""
    program = "natterjack" if shutil.which("natterjack") else f"{shlex.quote(sys.executable)} -m natterjack_cli"
    usual, options = Settings(), []
    if config := click.get_current_context().meta["config"]:
        options += ["--config", config]
    if settings.data != usual.data:
        options += ["--data", settings.data]
    if words == ("chat",) and gateway_url(settings) != gateway_url(usual):
        options += ["--url", gateway_url(settings)]
    return f"`{os.environ.get('STARTED_AS', program)} {shlex.join([*words, *options])}`"


def _console_link(url: str, admin_key: str) -> str:
    """A browser sends no fragment, so no proxy logs the token. It is cut up so that nobody takes it for the key."""
    token = fetch_json(f"{url}/admin/sign-in-token", admin_key, {"expires_in": LINK_MINUTES * 60})["token"]
    return f"{url}/#/welcome/{'/'.join(textwrap.wrap(token, 11, break_on_hyphens=False))}"
