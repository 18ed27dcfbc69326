"""`just chaos spending`, with fewer callers."""

from tests.chaos.mixed_spending import mixed_spending
from tests.chaos.till import Shop


def test_the_providers_till_agrees_with_the_books_and_small_budgets_hold(tmp_path):
    with Shop(tmp_path) as shop:
        report = mixed_spending(shop, 1, users=3, concurrency=20)
    assert report.broken == [], report.figures
