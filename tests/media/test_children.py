import asyncio
from contextlib import aclosing
from pathlib import Path

import psutil
import pytest

from natterjack_contracts.errors import Failure
from natterjack_runtime.media.children import Children
from tests.media.child_calls import count, fail


@pytest.fixture
async def children(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    async with Children("engine", 1) as children:
        yield children


async def test_calls_take_turns_in_one_child(children):
    assert len(set(await asyncio.gather(*(children.call(count, 1) for _ in range(5))))) == 1


@pytest.mark.parametrize(("how", "status"), [("refuses", 400), ("raises", 500), ("dies", 502)])
async def test_a_failure_costs_one_call(children, how, status):
    with pytest.raises(Failure) as failure:
        await children.call(fail, how)
    assert failure.value.problem.status == status and "words" not in failure.value.problem.message
    assert (await children.call(count, 1))[1] == 0


@pytest.mark.parametrize(("linger", "kept"), [(0, True), (600, False)])
async def test_an_abandoned_call_stops_and_leaves_nothing_for_the_next(children, linger, kept):
    async with aclosing(children.stream(count, 10**9, linger)) as items:
        first, _ = await anext(items)
    second, number = await children.call(count, 1)
    assert (number, second == first, psutil.pid_exists(first)) == (0, kept, kept)
