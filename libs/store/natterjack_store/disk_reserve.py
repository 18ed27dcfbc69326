"""Free disk space that users' content may not take, so that bills and alerts can always be stored."""

import shutil
from pathlib import Path

from natterjack_contracts.errors import Code, Failure, Problem
from natterjack_runtime.logs import log

USUAL_RESERVE = 1 << 30


def keep_reserve(folder: Path, megabytes: int | None, wanted: int) -> None:
    """Refuses to let `wanted` more bytes be written. With no `megabytes`, a small disk keeps a tenth of itself."""
    disk = shutil.disk_usage(folder)
    reserve = min(USUAL_RESERVE, disk.total // 10) if megabytes is None else megabytes << 20
    if reserve and disk.total and disk.free - wanted < reserve:  # some network file systems report no size
        log.warning("disk.reserve_reached", free_megabytes=disk.free >> 20, reserve_megabytes=reserve >> 20)
        message = f"The server's disk is nearly full. It keeps {reserve >> 20} MB free, so this was not stored."
        raise Failure.of(Problem(Code.UNAVAILABLE, 507, message))
