"""Who a credential stands for, and what they may spend."""

import math
from dataclasses import dataclass, replace

import msgspec
from sqlalchemy.orm import object_session
from sqlmodel import Session, col, select

from natterjack_contracts.money import Nanos
from natterjack_contracts.patterns import AllowedModels
from natterjack_contracts.usage import Caller
from natterjack_store.spending import counters
from natterjack_store.tables.access import ApiKey, Limited, ServerLimits, Team, TeamMember, User

SERVER_ACCOUNT = "server"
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
    period: str = ""  # in place of `monthly`: daily, weekly, monthly or total

    @property
    def budget_period(self) -> str:
        return self.period or ("monthly" if self.monthly else "total")

    @property
    def level(self) -> str:
        """One of key, user, team, end_user and server."""
        return self.account.partition(":")[0]


@dataclass(frozen=True, slots=True)
class Principal:
    caller: Caller
    is_admin: bool = False
    allowances: tuple[Allowance, ...] = ()  # only those that limit something
    models: frozenset[str] | None = None
    login_id: str = ""  # when it came from a login token
    manages: frozenset[str] = frozenset()  # the teams whose admin this is
    each_end_user: Allowance | None = None  # its account is filled in for each request
    expires: float = math.inf

    @property
    def user_id(self) -> int:
        return self.caller.user_id

    @property
    def account(self) -> str:
        return key_account(self.caller.key_id) if self.caller.key_id else user_account(self.user_id)

    def labelled(self, end_user: str, tags: tuple[str, ...]) -> "Principal":
        """For one request. An end user's budget becomes one more level that it must fit."""
        allowances = tuple(allowance for allowance in self.allowances if allowance.level != "end_user")
        if end_user and self.each_end_user:
            allowances += (replace(self.each_end_user, account=end_user_account(self.caller.key_id, end_user)),)
        caller = msgspec.structs.replace(self.caller, end_user=end_user, tags=tags)
        return replace(self, caller=caller, allowances=allowances)


def user_account(user_id: int) -> str:
    return f"user:{user_id}"


def key_account(key_id: str) -> str:
    return f"key:{key_id}"


def team_account(team_id: str) -> str:
    return f"team:{team_id}"


def end_user_account(key_id: str, end_user: str) -> str:
    return f"end_user:{key_id}:{end_user}"


def principal_of(user: User, key: ApiKey | None = None) -> Principal:
    """An API key is never an admin, whoever owns it.

    The team that pays is the key's, or else the first that the user joined, so no key or login escapes a team's limits.
    """
    session = object_session(user)
    memberships = select(Team, TeamMember.role).join(TeamMember).where(TeamMember.user_id == user.id)
    joined = session.execute(memberships.order_by(col(TeamMember.joined_at), col(Team.id))).all() if session else ()
    team = next((team for team, _ in joined if key is None or key.team_id in (None, team.id)), None)
    levels: list[tuple[str, Limited | None]] = [
        (user_account(user.id), user),
        (key_account(key.id if key else ""), key),
        (team_account(team.id if team else ""), team),
        (SERVER_ACCOUNT, session.get(ServerLimits, SERVER_ACCOUNT) if session else None),
    ]
    model_lists = [row.models for row in (key, team) if row and row.models is not None]
    each_end_user = None
    if key and key.end_user_budget is not None:
        each_end_user = Allowance("", key.end_user_budget, period=key.end_user_budget_period or "total")
    return Principal(
        Caller(user.id, key.id if key else "", team.id if team else ""),
        is_admin=key is None and user.role == "admin",
        allowances=tuple(
            Allowance(
                name, row.budget, row.budget_period == "monthly", row.rpm, row.tpm, row.concurrency, row.budget_period
            )
            for name, row in levels
            if row and (row.budget, row.rpm, row.tpm, row.concurrency) != (None,) * 4
        ),
        models=AllowedModels(*model_lists) if model_lists else None,
        manages=frozenset(team.id for team, role in joined if role == "admin" and key is None),
        each_end_user=each_end_user,
        expires=key.expires_at.timestamp() if key and key.expires_at else math.inf,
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
