"""The limits on failed logins, which all replicas share.

Many people may share an address, and anyone may type another's email, so neither alone locks anybody out quickly:

- Failures for one account from one address lock that account at that address.
- Failures for one account from several addresses lock it wherever its owner has not signed in before.
- Very many failures from one address lock nobody. They slow it down, for the accounts that have not signed in from it.
"""

import hashlib
import math
import time
from dataclasses import dataclass

import sqlalchemy as sa
from sqlmodel import Session, col

from natterjack_contracts.errors import Code, Failure
from natterjack_store.identity.emails import fold_email
from natterjack_store.spending import counters
from natterjack_store.sql import lock
from natterjack_store.tables.usage import Counter

ACCOUNTS_AT_AN_ADDRESS = 20  # an address may fail as often as this many accounts
KNOWN_SECONDS = 90 * 86_400
RESET_SECONDS = 86_400
TURN_SECONDS = 1  # between the logins of an address that is slowed down
LONGEST_WAIT_SECONDS = 30


class NeedsTurn(Failure):
    """The address is slowed down. The login may go on after `take_turn`."""

    def __init__(self) -> None:
        super().__init__(Code.RATE_LIMITED, "Too many failed logins from this address.", retry_after=TURN_SECONDS)


@dataclass(frozen=True)
class LoginAttempt:
    email: str
    address: str
    most_failures: int  # 0 is no limit
    window_seconds: int
    has_turn: bool = False

    def refuse_if_blocked(self, session: Session) -> None:
        if not self.most_failures:
            return
        by_email, by_address, by_both = names = self._counters()
        known, reset = self._known_here(), _was_reset(self.email)
        windows = counters.open_windows(session, [*names, known, reset, self._line()])
        limits = {by_both: (self.most_failures, "failed logins for this account")}
        if known not in windows:
            limits[by_email] = (max(self.most_failures, 2), "addresses with failed logins for this account")
        reached = [
            (windows[name].expires, most, what)
            for name, (most, what) in limits.items()
            if name in windows and windows[name].hits >= most
        ]
        if reached:
            expires, most, what = max(reached)
            wait = max(expires - time.time(), 1)
            limit = f"the limit is {most} {what} in {_minutes(self.window_seconds)}"
            message = f"Too many failed logins: {limit}. Try again in {_minutes(wait)}."
            raise Failure(Code.RATE_LIMITED, message, retry_after=wait)
        is_slowed = by_address in windows and windows[by_address].hits >= self.most_failures * ACCOUNTS_AT_AN_ADDRESS
        if is_slowed and not (self.has_turn or known in windows or reset in windows):
            self._wait_in(windows)  # a refusal then costs no write
            raise NeedsTurn

    def take_turn(self, session: Session) -> float:
        """Joins the address's line, and gives the seconds to wait."""
        lock(session, [line := self._line()])
        wait = self._wait_in(counters.open_windows(session, [line]))
        counters.clear(session, [line])
        counters.hit(session, line, wait + TURN_SECONDS)
        return wait

    def record(self, session: Session, succeeded: bool) -> None:
        """Checks again under a lock, so that guesses sent at once learn no more than guesses sent in turn."""
        if not self.most_failures:
            return
        by_email, by_address, by_both = names = self._counters()
        lock(session, names)
        self.refuse_if_blocked(session)
        if not succeeded:
            counters.hit(session, by_address, self.window_seconds)
            if counters.hit(session, by_both, self.window_seconds).hits == 1:
                counters.hit(session, by_email, self.window_seconds)  # so this counts addresses
            return
        # Only this account's typos are forgiven, or logging in to one's own would buy guesses at the others.
        own = counters.open_windows(session, [by_both]).get(by_both)
        if own and counters.hit(session, by_address, self.window_seconds, -own.hits).hits <= 0:
            counters.clear(session, [by_address])
        counters.clear(session, [by_email, by_both])
        self.remember_address(session)

    def remember_address(self, session: Session) -> None:
        counters.clear(session, [self._known_here()])
        counters.hit(session, self._known_here(), KNOWN_SECONDS)

    def _counters(self) -> list[str]:
        by_email = _email_counter(self.email)
        return [by_email, f"login:from:{self.address}", f"{by_email}:from:{self.address}"]

    def _line(self) -> str:
        """A counter that expires when the last turn that was given out is over."""
        return f"login:line:{self.address}"

    def _wait_in(self, windows: dict[str, counters.Window]) -> float:
        wait = max(line.expires - time.time(), 0) if (line := windows.get(self._line())) else 0
        if wait > LONGEST_WAIT_SECONDS:
            failures = f"{self.most_failures * ACCOUNTS_AT_AN_ADDRESS} failed logins in {_minutes(self.window_seconds)}"
            limit = f"one login a second, and {LONGEST_WAIT_SECONDS // TURN_SECONDS} are waiting"
            message = f"After {failures}, the limit for this address is {limit}. Try again in a moment."
            raise Failure(Code.RATE_LIMITED, message, retry_after=TURN_SECONDS)
        return wait

    def _known_here(self) -> str:
        return f"login:known:{_digest(f'{fold_email(self.email)} {self.address}')}"


def lift_lock(session: Session, email: str) -> None:
    """For a new password: it works at once, from any address."""
    by_email = _email_counter(email)
    lock(session, [by_email])
    session.execute(sa.delete(Counter).where(col(Counter.name).startswith(by_email)))
    counters.hit(session, _was_reset(email), RESET_SECONDS)


def _email_counter(email: str) -> str:
    return f"login:as:{_digest(fold_email(email))}"


def _was_reset(email: str) -> str:
    return f"{_email_counter(email)}:reset"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _minutes(seconds: float) -> str:
    return f"{math.ceil(seconds / 60)} min"
