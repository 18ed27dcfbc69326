"""Scores a folder of documents beside markitdown: python -m benchmarks.documents DIR

DIR/expected.json lists {"file", "contains": [text, ...], "table_row"?: [cell, ...]}.
"""

import asyncio
import io
import json
import shutil
import subprocess
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import click
import msgspec
import psutil
from reportlab.pdfgen.canvas import Canvas  # type: ignore[import-untyped]

from benchmarks.processes import RIVALS
from natterjack_cli.terminal import print_table
from natterjack_contracts.conversion import Conversion, ConversionRequest
from natterjack_contracts.errors import Failure
from natterjack_conversion.pool import ParserPool
from natterjack_runtime.settings.conversion import ConversionSettings

RIVAL = "markitdown[pdf,docx,pptx,xlsx,xls,outlook]==0.1.10"
RIVAL_FOLDER = RIVALS / "markitdown"
# Its environment has none of our code. Like ours, it stays alive from file to file.
RIVAL_SCRIPT = """
import json, sys
from markitdown import MarkItDown
converter = MarkItDown(enable_plugins=False)
print(flush=True)
for line in sys.stdin:
    try:
        markdown = converter.convert_local(json.loads(line)).markdown
    except Exception:
        markdown = ""
    print(json.dumps(markdown), flush=True)
"""


class Expected(msgspec.Struct):
    file: str
    contains: list[str] = []
    table_row: list[str] = []


class Result(NamedTuple):
    markdown: str
    cpu_seconds: float
    warnings: tuple[str, ...] = ()
    used_ocr: bool = False


def normalise(text: str) -> str:
    folded = unicodedata.normalize("NFKC", text).casefold().replace("\u2010", "-")
    return " ".join(folded.replace("\\", "").replace("*", "").split())


def missing(expected: Expected, markdown: str) -> list[str]:
    whole = normalise(markdown)
    absent = [text for text in expected.contains if normalise(text) not in whole]
    lines = [normalise(line) for line in markdown.split("\n") if "|" in line]
    if expected.table_row and not any(all(normalise(cell) in line for cell in expected.table_row) for line in lines):
        absent.append(" | ".join(expected.table_row))
    return absent


class Meter:
    """The CPU time of a process and its children, living or dead."""

    def __init__(self, process: psutil.Process) -> None:
        self._process = process
        self._seconds = 0.0

    def lap(self) -> float:
        family = (self._process, *self._process.children(recursive=True))
        before, self._seconds = self._seconds, sum(sum(each.cpu_times()[:4]) for each in family)
        return self._seconds - before


async def run_natterjack(files: list[bytes]) -> list[Result]:
    results = []
    meter = Meter(psutil.Process())
    meter.lap()
    async with ParserPool(ConversionSettings()) as pool:
        for data in files:
            try:
                result = await pool.convert(ConversionRequest(data))
            except Failure as failure:
                result = Conversion("", warnings=[str(failure)])
            results.append(Result(result.markdown, meter.lap(), tuple(result.warnings), bool(result.ocr_pages)))
    return results


def install_markitdown() -> Path:
    python, stamp = RIVAL_FOLDER / "bin" / "python", RIVAL_FOLDER / "installed.txt"
    if not stamp.exists() or stamp.read_text() != RIVAL:
        click.echo(f"Installing {RIVAL} ...", err=True)
        uv = shutil.which("uv") or str(RIVALS.parent / ".tools" / "bin" / "uv")
        subprocess.run([uv, "venv", "-q", "--allow-existing", "--python", sys.executable, RIVAL_FOLDER], check=True)
        subprocess.run([uv, "pip", "install", "-q", "--compile-bytecode", "-p", python, RIVAL], check=True)
        stamp.write_text(RIVAL)
    return python


def run_markitdown(python: Path, paths: list[Path]) -> list[Result]:
    results = []
    pipe = subprocess.PIPE
    with subprocess.Popen([python, "-c", RIVAL_SCRIPT], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as rival:
        assert rival.stdin and rival.stdout
        if not rival.stdout.readline():
            raise click.ClickException(f"markitdown did not start. Delete {RIVAL_FOLDER} to install it again.")
        meter = Meter(psutil.Process(rival.pid))
        for path in paths:
            rival.stdin.write(f"{json.dumps(str(path))}\n".encode())
            rival.stdin.flush()
            markdown = json.loads(rival.stdout.readline())
            results.append(Result(markdown, meter.lap()))
    return results


def report(cases: list[Expected], runs: dict[str, list[Result]]) -> None:
    """Each run has two passes over the files. The first pays for starting and for loading libraries and models."""
    files = range(len(cases))
    warm = {name: run[len(cases) :] for name, run in runs.items()}
    right = {name: [not missing(cases[i], run[i].markdown) for i in files] for name, run in warm.items()}
    marks = [[f"{'right' if right[n][i] else 'wrong'} {warm[n][i].cpu_seconds:5.2f} s" for n in runs] for i in files]
    print_table(["file", *runs], [[cases[i].file, *marks[i]] for i in files])

    def cpu_row(label: str, results: dict[str, list[Result]], chosen: Sequence[int]) -> list[str]:
        seconds = [sum(run[i].cpu_seconds for i in chosen) for run in results.values()]
        ratio = f"{seconds[0] / seconds[1]:.2f}" if len(seconds) > 1 and seconds[1] else "-"
        return [f"CPU, {label} ({len(chosen)})", *(f"{each:.2f} s" for each in seconds), ratio]

    both_read = [i for i in files if all(run[i].markdown.strip() for run in warm.values())]
    without_ocr = [i for i in both_read if not warm["natterjack"][i].used_ocr]
    both_right = [i for i in files if all(each[i] for each in right.values())]
    totals = [
        ["right", *(f"{sum(right[name])} of {len(cases)}" for name in runs), "-"],
        cpu_row("files that both read without OCR", warm, without_ocr),
        cpu_row("files that both read", warm, both_read),
        cpu_row("files that both got right", warm, both_right),
        cpu_row("all files", warm, files),
        cpu_row("files that both read without OCR, from a cold start", runs, without_ocr),
    ]
    click.echo()
    print_table(["", *runs, "ratio"], totals)
    for case, result in zip(cases, warm["natterjack"], strict=True):
        if absent := missing(case, result.markdown):
            click.echo(f"Natterjack missed in {case.file}: {'; '.join(absent)}")
            click.echo(f"  Its warnings: {' '.join(result.warnings) or 'none'}")


def text_pdf(pages: int) -> bytes:
    buffer = io.BytesIO()
    canvas = Canvas(buffer)
    for page in range(pages):
        for line in range(45):
            canvas.drawString(
                50, 800 - 16 * line, f"On page {page}, line {line} tells of toads that sing in the dunes."
            )
        canvas.showPage()
    canvas.save()
    return buffer.getvalue()


def report_growth() -> None:
    short = text_pdf(50)
    _, few, many = (result.cpu_seconds for result in asyncio.run(run_natterjack([short, short, text_pdf(500)])))
    click.echo(f"\nA text PDF of 50 pages takes {few:.2f} s of CPU, and one of 500 pages {many:.2f} s.")


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--alone", is_flag=True, help="Leave markitdown out.")
def main(folder: Path, alone: bool) -> None:
    """Score the files that DIR/expected.json lists."""
    try:
        cases = msgspec.json.decode((folder / "expected.json").read_bytes(), type=list[Expected])
    except (OSError, msgspec.DecodeError) as error:
        raise click.ClickException(f"Can't read {folder / 'expected.json'}: {error}") from None
    paths = [folder / case.file for case in cases]
    if absent := [path.name for path in paths if not path.is_file()]:
        raise click.ClickException(f"{folder} lacks {', '.join(absent)}.")
    runs = {"natterjack": asyncio.run(run_natterjack([path.read_bytes() for path in paths] * 2))}
    if not alone:
        try:
            runs["markitdown"] = run_markitdown(install_markitdown(), paths * 2)
        except subprocess.CalledProcessError:
            click.echo("markitdown could not be installed, so Natterjack is scored alone.", err=True)
    report(cases, runs)
    report_growth()


if __name__ == "__main__":
    main()
