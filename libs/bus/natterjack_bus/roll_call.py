"""Asks a worker which of some jobs it still has."""

import msgspec

from natterjack_bus.link import Link, NoReply
from natterjack_bus.wire import RollCall, encode
from natterjack_contracts import subjects

JOBS_A_CALL = 5000


async def jobs_held(link: Link, worker: str, job_ids: list[str]) -> set[str]:
    """A worker that does not answer has none."""
    held: set[str] = set()
    for start in range(0, len(job_ids), JOBS_A_CALL):
        try:
            reply = await link.request(subjects.control(worker), encode(RollCall(job_ids[start : start + JOBS_A_CALL])))
        except NoReply:
            break
        held.update(msgspec.msgpack.decode(reply.data, type=list[str]))
    return held
