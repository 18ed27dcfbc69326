"""The parser processes, and the command that uses them with no server."""

import asyncio
import contextlib
import os
import pty
import subprocess
import sys

import psutil
import pytest
from PIL import Image

from natterjack_contracts.conversion import ConversionRequest
from natterjack_contracts.errors import Failure
from natterjack_conversion.pool import ParserPool
from natterjack_runtime.settings.conversion import ConversionSettings
from tests.documents.samples import CSV, TABLE, pdf, picture, saved, zipped
from tests.harness.processes import clean_environment
from tests.harness.stack import NATTERJACK

QUICK = ConversionRequest(CSV.encode())
SCAN = pdf(*[picture("A page that takes a while")] * 40)


def parsers(parent=None):
    found = []
    for child in (parent or psutil.Process()).children():
        with contextlib.suppress(psutil.Error):
            found += [child] * ("natterjack_conversion.parser" in child.cmdline())
    return found


async def test_a_parser_starts_on_first_use_is_reused_and_retires():
    async with ParserPool(ConversionSettings(idle_seconds=0.5)) as pool:
        assert parsers() == []
        await pool.convert(QUICK)
        first = parsers()
        with pytest.raises(Failure, match="empty"):
            await pool.convert(ConversionRequest(b""))
        assert parsers() == first != []
        while parsers():
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(
    ("fault", "limits", "cause"),
    [
        ("kill", {}, "crashed"),
        ("suspend", {"page_seconds": 1}, "one page"),
        ("suspend", {"timeout_seconds": 1}, "time"),
    ],
)
async def test_a_crash_or_a_hang_costs_one_job(fault, limits, cause):
    settings = ConversionSettings()
    async with ParserPool(settings) as pool:
        await pool.convert(QUICK)
        (parser,) = parsers()
        for name, seconds in limits.items():
            setattr(settings, name, seconds)
        parser.suspend()
        job = asyncio.create_task(pool.convert(QUICK))
        await asyncio.sleep(0)
        getattr(parser, fault)()
        with pytest.raises(Failure, match=cause):
            await job
        settings.page_seconds = settings.timeout_seconds = 60
        assert not parser.is_running()
        assert (await pool.convert(QUICK)).markdown == TABLE


async def test_an_entry_that_ends_its_parser_costs_the_archive_nothing_else():
    def kill_within_the_scan(done, total):
        if (done, total) == (1, 40) and (alive := parsers()):
            alive[0].kill()

    async with ParserPool(ConversionSettings()) as pool:
        archive = zipped({"a.txt": "first", "scan.pdf": SCAN, "c.txt": "last"})
        result = await pool.convert(ConversionRequest(archive), kill_within_the_scan)
    assert result.markdown == "## File: a.txt\n\nfirst\n\n## File: c.txt\n\nlast"
    assert result.warnings[0].startswith("scan.pdf was skipped. The parser crashed")


async def test_cancelling_ends_the_parser():
    async with ParserPool(ConversionSettings()) as pool:
        job = asyncio.create_task(pool.convert(ConversionRequest(SCAN), lambda done, _: done == 1 and job.cancel()))
        await asyncio.wait([job])
        assert (job.cancelled(), parsers()) == (True, [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory")
async def test_a_parser_keeps_to_its_memory():
    async with ParserPool(ConversionSettings(memory_megabytes=128)) as pool:
        with pytest.raises(Failure, match="128 MB of memory"):
            await pool.convert(ConversionRequest(saved(Image.new("1", (7000, 7000)), "PNG")))
        assert (await pool.convert(QUICK)).markdown == TABLE


def command(folder, *arguments, **options):
    return subprocess.Popen([*NATTERJACK, "convert", *arguments], cwd=folder, env=clean_environment(), **options)


def test_the_command_converts_what_it_can_and_names_the_rest(tmp_path):
    (tmp_path / "a.PDF").write_text(CSV)
    (tmp_path / "b.txt").write_bytes(b"")
    process = command(tmp_path, "b.txt", "a.PDF", "c", stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    output, errors = process.communicate()
    assert (process.returncode, output.strip()) == (1, f"# File: a.PDF\n\n{TABLE}")
    assert errors == "Error: b.txt: The file is empty.\nError: c: No such file or directory.\n"
    assert command(tmp_path, "a.PDF", "-o", "out").wait() == 0
    assert (tmp_path / "out" / "a.PDF.md").read_text() == f"{TABLE}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux signals a child when its parent dies")
async def test_long_work_shows_a_bar_and_a_hung_parser_dies_with_its_parent(tmp_path):
    (tmp_path / "scan.pdf").write_bytes(SCAN)
    terminal, its_end = pty.openpty()
    environment = {"TERM": "xterm"}
    process = subprocess.Popen(
        [*NATTERJACK, "convert", "scan.pdf"], cwd=tmp_path, env=clean_environment(**environment), stderr=its_end
    )
    os.close(its_end)
    try:
        shown = b""
        while b"/40" not in shown:
            shown += os.read(terminal, 4096)
        (parser,) = parsers(psutil.Process(process.pid))
        parser.suspend()
    finally:
        process.kill()
        process.wait()
        os.close(terminal)
    assert b"scan.pdf (1 of 1)" in shown
    with contextlib.suppress(psutil.NoSuchProcess):
        while parser.status() != psutil.STATUS_ZOMBIE:
            await asyncio.sleep(0.05)
