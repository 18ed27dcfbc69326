"""Who a credential stands for, and what they may spend."""

from dataclasses import dataclass

from sqlmodel import Session

from natterjack_contracts.money import Nanos
from natterjack_contracts.usage import Caller
from natterjack_store import counters
from natterjack_store.tables.access import ApiKey, Limited, User

_REVISION = "access-revision"
_FOR_EVER = 1e12
_REMEMBERED_SECONDS = 600
_MOST_CHANGES = 1000


@dataclass(frozen=True, slots=True)
class Allowance:
    account: str
    budget: Nanos | None = None
    monthly: bool = False
    rpm: int | None = None
    tpm: int | None = None
    concurrency: int | None = None


@dataclass(frozen=True, slots=True)
class Principal:
    caller: Caller
    is_admin: bool = False
    allowances: tuple[Allowance, ...] = ()  # only those that limit something
    models: frozenset[str] | None = None
    login_id: str = ""  # when it came from a login token

    @property
    def user_id(self) -> int:
        return self.caller.user_id

    @property
    def account(self) -> str:
        return key_account(self.caller.key_id) if self.caller.key_id else user_account(self.user_id)


def user_account(user_id: int) -> str:
    return f"user:{user_id}"


def key_account(key_id: str) -> str:
    return f"key:{key_id}"


def principal_of(user: User, key: ApiKey | None = None) -> Principal:
    """An API key is never an admin, whoever owns it."""
    limited: list[tuple[str, Limited]] = [(user_account(user.id), user)]
    if key:
        limited.append((key_account(key.id), key))
    return Principal(
        Caller(user.id, key.id if key else ""),
        is_admin=key is None and user.role == "admin",
        allowances=tuple(
            Allowance(account, row.budget, row.budget_period == "monthly", row.rpm, row.tpm, row.concurrency)
            for account, row in limited
            if (row.budget, row.rpm, row.tpm, row.concurrency) != (None,) * 4
        ),
        models=frozenset(key.models) if key and key.models is not None else None,
    )


def access_changed(session: Session, user_id: int | None = None) -> None:
    """Call it in the transaction that revokes or limits anyone.

    Each gateway then drops its cached principals: those of this user, or all.
    """
    revision = counters.hit(session, _REVISION, _FOR_EVER).hits
    if user_id is not None:
        counters.hit(session, f"{_REVISION}:{revision}", _REMEMBERED_SECONDS, user_id)


def access_revision(session: Session) -> int:
    window = counters.open_windows(session, [_REVISION]).get(_REVISION)
    return window.hits if window else 0


def access_changes(session: Session, since: int | None) -> tuple[int, set[int] | None]:
    """The current revision, and the users whose access has changed after `since`. None when it may be anyone."""
    revision = access_revision(session)
    if since is None or not 0 <= revision - since <= _MOST_CHANGES:
        return revision, None
    names = [f"{_REVISION}:{number}" for number in range(since + 1, revision + 1)]
    noted = counters.open_windows(session, names) if names else {}
    return revision, {window.hits for window in noted.values()} if len(noted) == len(names) else None
