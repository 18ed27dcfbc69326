"""The limit on failed logins, which all replicas share."""

import hashlib
import math
import time
from dataclasses import dataclass

from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_store import counters
from natterjack_store.sql import lock
from natterjack_store.users import fold_email


@dataclass(frozen=True)
class LoginAttempt:
    email: str
    address: str
    most_failures: int  # 0 is no limit
    window_seconds: int

    def refuse_if_blocked(self, session: Session) -> None:
        if not self.most_failures:
            return
        by_email, by_address, _ = self._counters()
        windows = counters.open_windows(session, [by_email, by_address]).values()
        if ends := [window.expires for window in windows if window.hits >= self.most_failures]:
            wait = max(max(ends) - time.time(), 1)
            message = f"Too many failed logins. Try again in {math.ceil(wait / 60)} min."
            raise Failure(Code.RATE_LIMITED, message, retry_after=wait)

    def record(self, session: Session, succeeded: bool) -> None:
        """Checks again under a lock, so that guesses sent at once learn no more than guesses sent in turn."""
        if not self.most_failures:
            return
        by_email, by_address, by_both = names = self._counters()
        lock(session, names)
        self.refuse_if_blocked(session)
        if not succeeded:
            for name in names:
                counters.hit(session, name, self.window_seconds)
            return
        # Only this account's typos are forgiven, or logging in to one's own would buy guesses at the others.
        own = counters.open_windows(session, [by_both]).get(by_both)
        if own and counters.hit(session, by_address, self.window_seconds, -own.hits).hits <= 0:
            counters.clear(session, [by_address])
        counters.clear(session, [by_email, by_both])

    def _counters(self) -> list[str]:
        by_email = _email_counter(self.email)
        return [by_email, f"login:from:{self.address}", f"{by_email}:from:{self.address}"]


def _email_counter(email: str) -> str:
    return f"login:as:{hashlib.sha256(fold_email(email).encode()).hexdigest()}"
