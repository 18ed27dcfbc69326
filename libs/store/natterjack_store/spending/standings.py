"""Whether a request fits an account's limits, and why not. No I/O: `holds.py` reads and writes the numbers."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import MILLION, Nanos, to_eur
from natterjack_store.identity.access import Allowance
from natterjack_store.spending.counters import Window

RATE_UNITS = {"rpm": "requests", "tpm": "tokens"}
WINDOW_SECONDS = 60


@dataclass(slots=True, unsafe_hash=True)
class Quote:
    """The most that a job can cost: `fixed`, and `output_price` for each million tokens of its answer."""

    fixed: Nanos = 0
    output_price: Nanos = 0
    max_tokens: int = 0
    may_shorten: bool = False  # the client named no max_tokens, so it can be cut to what is affordable
    tokens: int = 0  # the expected number, for the limit on tokens a minute

    def cost(self, max_tokens: int) -> Nanos:
        return self.fixed + -(-max_tokens * self.output_price // MILLION)


class Rate(NamedTuple):
    """How much is left of a limit on requests or tokens a minute."""

    unit: str
    limit: int
    remaining: int
    resets_at: float


class Grant(int):
    """The `max_tokens` that were paid for."""

    rates: tuple[Rate, ...] = ()


class Refusal(Failure):
    rates: tuple[Rate, ...] = ()
    allowance: Allowance | None = None  # the level that refused
    recalling: bool = False  # not the last word: leases are on their way back, so ask again


class TooBig(Refusal):
    """A smaller request might fit."""


class MoneyHeld(TooBig):
    """It would fit, but other requests hold the money or have waited longer for it."""


@dataclass(slots=True)
class Standing:
    """One account: its limits, and how much of them is taken."""

    allowance: Allowance
    spent: Nanos = 0
    held: Nanos = 0
    running: int = 0
    longest_wait: float = math.inf  # since when the first request in line has waited
    windows: dict[str, Window] = field(default_factory=dict)
    added: dict[str, int] = field(default_factory=lambda: dict.fromkeys(RATE_UNITS, 0))
    leases: int = 0

    @property
    def unspent(self) -> Nanos:
        return max((self.allowance.budget or 0) - self.spent, 0)

    @property
    def rates(self) -> list[Rate]:
        return [self._rate(limit) for limit in RATE_UNITS if getattr(self.allowance, limit)]

    def check_rates(self, quote: Quote) -> None:
        allowance = self.allowance
        if allowance.tpm and quote.tokens > allowance.tpm:
            message = (
                f"{self._whose} may use {allowance.tpm} tokens a minute, and this request alone needs {quote.tokens}."
                " Trying again can't help: shorten the prompt, or lower max_tokens."
            )
            raise TooBig(Code.TOO_LARGE, message)
        if allowance.concurrency and self.running >= allowance.concurrency:
            message = f"{self._whose} may run {allowance.concurrency} requests at once."
            raise Refusal(Code.RATE_LIMITED, message, retry_after=1)
        for rate in self.rates:
            if (needed := quote.tokens if rate.unit == "tokens" else 1) > rate.remaining:
                kind = TooBig if rate.remaining else Refusal
                message = (
                    f"{self._whose} may use {rate.limit} {rate.unit} a minute;"
                    f" {rate.remaining} are left and this needs {needed}."
                )
                raise kind(Code.RATE_LIMITED, message, retry_after=max(math.ceil(rate.resets_at - time.time()), 1))

    def affordable_tokens(self, quote: Quote) -> int:
        """Judged by what is spent alone, as held money may yet come back."""
        if self.allowance.budget is None:
            return quote.max_tokens
        left, max_tokens = self.unspent, quote.max_tokens
        if quote.may_shorten and quote.output_price:
            max_tokens = max(min(max_tokens, (left - quote.fixed) * MILLION // quote.output_price), 1)
        if (cost := quote.cost(max_tokens)) <= left:
            return max_tokens
        advice = " Lower max_tokens, or leave it out." if quote.cost(1) <= left else ""
        message = f"{self._whose} has {to_eur(left):f} EUR left, and the request may cost {to_eur(cost):f} EUR.{advice}"
        raise (TooBig if left else Refusal)(Code.OUT_OF_BUDGET, message)

    def makes_wait(self, cost: Nanos, since: float) -> bool:
        if self.allowance.budget is None or not cost:
            return False
        return cost > self.unspent - self.held or self.longest_wait <= since

    def money_held(self, cost: Nanos) -> MoneyHeld:
        message = (
            f"{self._whose} has {to_eur(self.unspent):f} EUR left, but earlier requests hold it until they end, and"
            f" this one may cost {to_eur(cost):f} EUR. Try again, or lower max_tokens so that more run at once."
        )
        return MoneyHeld(Code.RATE_LIMITED, message, retry_after=2)

    def take(self, quote: Quote, cost: Nanos) -> Nanos:
        """Counts an admitted request, and gives the amount to hold for it."""
        amount = 0 if self.allowance.budget is None else cost
        self.held += amount
        self.running += 1
        self.added["rpm"] += 1
        self.added["tpm"] += quote.tokens
        return amount

    @property
    def _whose(self) -> str:
        return f"This {self.allowance.level.replace('_', ' ')}"

    def _rate(self, limit: str) -> Rate:
        most = getattr(self.allowance, limit)
        window = self.windows.get(limit) or Window(0, time.time() + WINDOW_SECONDS)
        return Rate(RATE_UNITS[limit], most, max(most - window.hits - self.added[limit], 0), window.expires)
