import asyncio
import sys
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from natterjack_cli.options import with_settings
from natterjack_cli.terminal import printable
from natterjack_cli.workers import is_installed
from natterjack_contracts.conversion import Conversion, ConversionRequest
from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.pool import ParserPool
from natterjack_runtime.settings import Settings, StartError

BAR_AFTER_SECONDS = 0.5


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write each FILE to DIR/FILE.md. Default: standard output.",
)
@with_settings
def convert(settings: Settings, files: tuple[str, ...], output: Path | None) -> None:
    """Convert documents to Markdown. It needs no server, and - is standard input."""
    if not is_installed("conversion"):
        raise StartError("Conversion is not installed: install Natterjack with its `conversion` extra.")
    if output and len({_target(output, file) for file in files}) < len(set(files)):
        raise click.UsageError("Two of the files have the same name, so one result would replace the other.")
    if not asyncio.run(_convert_all(settings, files, output)):
        sys.exit(1)


async def _convert_all(settings: Settings, files: tuple[str, ...], output: Path | None) -> bool:
    """A file that fails does not stop the rest."""
    all_converted = True
    async with ParserPool(settings.conversion) as pool:
        for number, file in enumerate(files, 1):
            name = printable(click.format_filename(file))
            try:
                data = _read(file, settings.conversion.unpacked_megabytes)
                conversion = await _convert_with_bar(pool, data, f"{name} ({number} of {len(files)})")
                for warning in conversion.warnings:
                    click.secho(f"Warning: {name}: {printable(warning)}", fg="yellow", err=True)
                if output:
                    _write(_target(output, file), conversion.markdown)
                else:
                    heading = f"# File: {name}\n\n" if len(files) > 1 else ""
                    click.echo(("\n" * (number > 1) + heading + printable(conversion.markdown)).encode())
            except Failure as failure:
                click.secho(f"Error: {name}: {printable(str(failure))}", fg="red", err=True)
                all_converted = False
    return all_converted


def _target(folder: Path, file: str) -> Path:
    return folder / f"{'stdin' if file == '-' else Path(file).name}.md"


def _read(file: str, megabytes: int) -> bytes:
    try:
        with click.open_file(file, "rb") as stream:
            data: bytes = stream.read((megabytes << 20) + 1)
    except OSError as error:
        raise Failure(Code.INVALID_REQUEST, f"{error.strerror}.") from None
    if len(data) > megabytes << 20:
        raise Failure(Code.TOO_LARGE, f"The file is over {megabytes} MB, the limit conversion.unpacked_megabytes.")
    return data


def _write(path: Path, markdown: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{markdown}\n", encoding="utf-8")
    except OSError as error:
        raise Failure(Code.INVALID_REQUEST, f"Can't write {path}: {error.strerror}.") from None


async def _convert_with_bar(pool: ParserPool, data: bytes, label: str) -> Conversion:
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task(label, total=None)
    appearance = asyncio.get_running_loop().call_later(BAR_AFTER_SECONDS, bar.start)
    try:
        return await pool.convert(
            ConversionRequest(data), lambda done, total: bar.update(task, completed=done, total=total)
        )
    finally:
        appearance.cancel()
        if bar.live.is_started:
            bar.stop()
