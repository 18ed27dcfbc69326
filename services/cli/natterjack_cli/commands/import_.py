import os
from decimal import Decimal
from pathlib import Path

import click
import tomli_w

from natterjack_cli.install import open_or_create
from natterjack_cli.litellm.config import convert
from natterjack_cli.litellm.exports import read_export
from natterjack_cli.litellm.reading import read_config
from natterjack_cli.litellm.variables import variables_in
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import printable
from natterjack_runtime.settings import Settings
from natterjack_runtime.settings.chat import ChatSettings
from natterjack_store.litellm.importing import import_export

USUAL_RATE = ChatSettings().eur_per_usd


@click.group("import")
def import_() -> None:
    """Bring settings and keys over from LiteLLM."""


@import_.command()
@click.argument("file", metavar="CONFIG.yaml", type=click.Path(path_type=Path))
@click.option("--eur-per-usd", type=float, metavar="RATE", help=f"For converting prices. Default: {USUAL_RATE}")
@click.option("--skip-unset", is_flag=True, help="Leave out the models whose variables are not set here.")
def litellm(file: Path, eur_per_usd: float | None, skip_unset: bool) -> None:
    """Print the settings that match a LiteLLM configuration. What is not carried over goes to standard error."""
    if eur_per_usd is not None and not 0 < eur_per_usd <= 10:
        raise click.BadParameter("it must be above 0 and at most 10.", param_hint="--eur-per-usd")
    rate = Decimal(str(eur_per_usd or USUAL_RATE))
    done = convert(read_config(file), os.environ, rate, skip_unset=skip_unset)
    if eur_per_usd:
        done.settings.setdefault("chat", {})["eur_per_usd"] = eur_per_usd
    _report(done.notes)
    if not done.carried:
        raise click.ClickException(f"{file} has no entry in `model_list` that can be carried over.")
    click.echo(tomli_w.dumps(done.settings).encode(errors="replace"), nl=False)
    summary = [f"Carried over {done.carried} of {done.entries} entries of model_list, at {rate} EUR for a dollar."]
    if unset := sorted(variables_in(done.settings) - os.environ.keys()):
        summary.append(
            f"Natterjack starts only when these variables are set, and here they are not: {', '.join(unset)}."
        )
        summary.append("Set them, or run this again with --skip-unset.")
    _report(summary)


@import_.command("litellm-keys")
@click.argument("files", metavar="EXPORT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Only say what would happen.")
@with_settings
def litellm_keys(settings: Settings, files: tuple[Path, ...], dry_run: bool) -> None:
    """Import keys, with their secrets, budgets and spending, from exports of LiteLLM's tables as CSV or JSON.

    Give the key table, and those of teams, users and budgets if you use them. If keys name access groups, give
    config.yaml too. A key that is here already is left alone.
    """
    export = read_export(files)
    done = open_or_create(settings).write_now(import_export, export, settings, dry_run=dry_run)
    _report(done.notes)
    verb = "Would import" if dry_run else "Imported"
    click.echo(f"{verb} {done.imported} of {len(export.keys)} keys. Already here: {done.present}.")


def _report(lines: list[str]) -> None:
    for line in lines:
        click.echo(" ".join(printable(line).split()), err=True)
