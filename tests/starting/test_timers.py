import time

import pytest

from natterjack_runtime.process import until_beat


@pytest.mark.parametrize(
    ("now", "seconds", "beat", "expected"),
    [(100.3, 1, 1, 0.7), (100.3, 10, 1, 9.7), (100.999, 1, 1, 1.001), (100.0, 3, 3, 2), (100.3, 0.9, 1, 0.9)],
    ids=["next second", "long period", "woken early", "wider beat", "no whole number of beats"],
)
def test_periodic_work_wakes_on_the_clocks_beat(monkeypatch, now, seconds, beat, expected):
    monkeypatch.setattr(time, "time", lambda: now)
    assert until_beat(seconds, beat) == pytest.approx(expected)
