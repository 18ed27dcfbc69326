"""A disk of a few megabytes that a test can fill: a tmpfs in a mount namespace of the test's own."""

import errno
import functools
import subprocess
from pathlib import Path

import pytest

from tests.harness.processes import Process, exited_on_failure


@functools.cache
def may_make_namespaces():
    try:
        return subprocess.run(["unshare", "--mount", "--net", "true"], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


needs_namespaces = pytest.mark.skipif(not may_make_namespaces(), reason="needs root on Linux, to make namespaces")


class SmallDisk:
    """A command that starts with `prefix` sees it at `folder`. Nothing stays mounted when its processes have ended."""

    def __init__(self, folder, megabytes=32):
        self.folder, self._megabytes = Path(folder), megabytes

    def __enter__(self):
        self.folder.mkdir(parents=True)
        script = 'mount -t tmpfs -o "size=$1m" tmpfs "$0" && echo mounted && exec sleep 3600'
        command = ["unshare", "--mount", "sh", "-c", script, self.folder, self._megabytes]
        self._holder = Process(command, self.folder.with_suffix(".log"))
        with exited_on_failure(self):
            self._holder.wait_for(lambda: "mounted" in self._holder.output)
        pid = self._holder.popen.pid
        self.prefix = ("nsenter", f"--mount=/proc/{pid}/ns/mnt", "--wd=.")
        self.seen_from_here = Path(f"/proc/{pid}/root{self.folder}")
        return self

    def __exit__(self, *_):
        self._holder.kill()

    def fill(self, but=0):
        """`but` bytes stay free."""
        with (self.seen_from_here / "filler").open("ab", buffering=0) as filler:
            for _ in range(self._megabytes + 2):
                try:
                    filler.write(bytes(1 << 20))
                except OSError as error:
                    assert error.errno == errno.ENOSPC
                    filler.truncate(filler.tell() - but)
                    return
        raise AssertionError("this is not the small disk")

    def free(self):
        (self.seen_from_here / "filler").unlink()
