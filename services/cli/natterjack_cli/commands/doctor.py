import asyncio
import sys
from collections.abc import AsyncIterator, Callable

import click
import msgspec
import structlog

from natterjack_alerting.worker import open_channels
from natterjack_cli.checkup.finding import Finding
from natterjack_cli.checkup.fleet import check_bus, check_gateway
from natterjack_cli.checkup.providers import check_other_servers, check_providers
from natterjack_cli.checkup.storage import check_blobs, check_database
from natterjack_cli.options import with_address, with_settings
from natterjack_cli.terminal import printable
from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import configure_logs
from natterjack_runtime.pricing.routes import price_notes
from natterjack_runtime.proxies import UNUSABLE, unusable_variables
from natterjack_runtime.settings import Settings, StartError

Check = Callable[[Settings], AsyncIterator[Finding]]
_COLOURS = {"ok": "green", "warn": "yellow", "fail": "red"}


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_address
@with_settings
def doctor(settings: Settings, as_json: bool) -> None:
    """Check the settings, NATS, database, blobs, workers and providers. Exits with 1 when one fails."""
    configure_logs(settings, "doctor")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the findings say it better
    findings = asyncio.run(_check_all(settings))
    if as_json:
        click.echo(msgspec.json.encode(findings))
    else:
        _print(findings)
    sys.exit(any(finding.state == "fail" for finding in findings))


async def _check_settings(settings: Settings) -> AsyncIterator[Finding]:
    for variable in unusable_variables():
        yield Finding("proxy", "warn", f"{variable}: {UNUSABLE}", "Give an http:// or https:// proxy, or unset it.")
    channels = open_channels(settings.alerts)
    counts = f"Providers: {len(settings.providers)}; models: {len(settings.models)}; alert URLs: {len(channels)}."
    yield Finding("settings", "ok", f"They are valid. {counts}")


async def _check_prices(settings: Settings) -> AsyncIterator[Finding]:
    for note in price_notes(settings):
        yield Finding(f"price {note.model}", "warn" if note.is_warning else "ok", note.text, note.fix)


async def _check_retention(settings: Settings) -> AsyncIterator[Finding]:
    def kept(days: float | None, setting: str) -> str:
        return f"for {days:g} days" if days else f"for ever (set {setting} to delete old ones)"

    usage = kept(settings.usage.retention_days, "usage.retention_days")
    uploads = kept(settings.files.unused_days, "files.unused_days")
    yield Finding("retention", "ok", f"Usage rows are kept {usage}, and unused uploads {uploads}.")


async def _check_all(settings: Settings) -> list[Finding]:
    async def run(name: str, check: Check) -> list[Finding]:
        try:
            return [finding async for finding in check(settings)]
        except (StartError, Failure) as error:  # its message says what to change
            return [Finding(name, "fail", str(error))]

    checks: dict[str, Check] = {
        "settings": _check_settings,
        "prices": _check_prices,
        "database": check_database,
        "blobs": check_blobs,
        "retention": _check_retention,
        "nats": check_bus,
        "gateway": check_gateway,
        "providers": check_providers,
        "servers": check_other_servers,
    }
    return [finding for found in await asyncio.gather(*map(run, checks, checks.values())) for finding in found]


def _print(findings: list[Finding]) -> None:
    width = max(len(finding.check) for finding in findings)
    for finding in findings:
        state = click.style(finding.state.ljust(4), fg=_COLOURS[finding.state])
        click.echo(f"{state}  {finding.check:{width}}  {' '.join(printable(finding.detail).split())}")
        if finding.fix:
            click.echo(f"{'':{width + 8}}{finding.fix}")
