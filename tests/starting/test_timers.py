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


@pytest.mark.parametrize(("now", "expected"), [(100.0, 1), (100.49, 0.51), (100.5, 1.5), (100.9, 1.1)])
def test_a_beat_that_is_too_near_is_skipped(monkeypatch, now, expected):
    monkeypatch.setattr(time, "time", lambda: now)
    assert until_beat(1, 1, early=0.5) == pytest.approx(expected)
