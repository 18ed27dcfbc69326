"""Imports LiteLLM's keys. It stores a key's SHA-256 as we do, so the same secrets go on working."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeAlias

import msgspec
from sqlmodel import Session, select

from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import to_nanos
from natterjack_contracts.patterns import AllowedModels
from natterjack_runtime.settings import Settings
from natterjack_store.identity import audit
from natterjack_store.identity.access import key_account, team_account, user_account
from natterjack_store.identity.keys import KeyCreate, create_key, hash_secret, revoke_key
from natterjack_store.identity.teams import TeamCreate
from natterjack_store.litellm.limits import (
    LITELLM_PREFIX,
    Dollars,
    TheirLimits,
    imported_team_id,
    imported_user,
    imported_user_mark,
    in_euros,
    restrictions_in,
)
from natterjack_store.spending.limits import LimitsUpdate
from natterjack_store.spending.usage import spans_of
from natterjack_store.sql import now
from natterjack_store.tables.access import ApiKey, RetiredSecret, Team, User
from natterjack_store.tables.usage import UsageTotal

Row: TypeAlias = dict[str, Any]

_DASHBOARD_TEAM = "litellm-dashboard"  # its keys are sessions of LiteLLM's own pages
_LIMIT_COLUMNS = ("max_budget", "budget_duration", "rpm_limit", "tpm_limit", "max_parallel_requests")


@dataclass
class Export:
    keys: list[Row] = field(default_factory=list)
    teams: list[Row] = field(default_factory=list)
    users: list[Row] = field(default_factory=list)
    budgets: list[Row] = field(default_factory=list)


@dataclass
class Imported:
    imported: int = 0
    present: int = 0
    notes: list[str] = field(default_factory=list)


class _Holder(TheirLimits, kw_only=True):
    """A key, a team or a user."""

    spend: Dollars | None = None
    budget_reset_at: datetime | None = None
    expires: datetime | None = None
    blocked: bool | None = None
    allowed_routes: list[str] | None = None


def import_export(session: Session, export: Export, settings: Settings, *, dry_run: bool = False) -> Imported:
    importer = _Importer(session, export, settings)
    with session.begin_nested() as everything:
        for number, row in enumerate(export.keys, 1):
            notes: list[str] = []
            try:
                with session.begin_nested():
                    importer.add_key(row, notes)
            except (Failure, msgspec.ValidationError) as reason:
                notes = [f"LEFT OUT: {str(reason).rstrip('.')}."]
            importer.done.notes += [f"Key {number} ({_name_of(row)}): {note}" for note in notes]
        if dry_run:
            everything.rollback()
    return importer.done


class _Importer:
    def __init__(self, session: Session, export: Export, settings: Settings) -> None:
        self.done = Imported()
        self._session = session
        self._settings = settings
        self._teams = {str(row.get("team_id")): row for row in export.teams}
        self._users = {str(row.get("user_id")): row for row in export.users}
        self._budgets = {str(row.get("budget_id")): row for row in export.budgets}

    def add_key(self, row: Row, notes: list[str]) -> None:
        session, hashed = self._session, _hash_of(str(row.get("token")))
        if session.exec(select(ApiKey).where(ApiKey.secret_hash == hashed)).first() or session.get(
            RetiredSecret, hashed
        ):
            self.done.present += 1
            return
        if row.get("team_id") == _DASHBOARD_TEAM:
            raise _left_out("it is a session of LiteLLM's own pages")
        theirs = self._read(self._with_linked_budget(row), notes)
        if theirs.allowed_routes and not {"llm_api_routes", "openai_routes"}.intersection(theirs.allowed_routes):
            raise _left_out("it is limited to some routes, and here a key may call them all")
        wanted = KeyCreate(
            name=_name_of(row),
            models=self._within_its_users(row, self._models(theirs, notes), notes),
            expires_at=_in_utc(theirs.expires),
            team_id=self._team(str(row["team_id"]), notes) if row.get("team_id") else None,
            # LiteLLM holds a team's key to the team's budget, and not to its user's.
            user_id=self._user(str(row["user_id"]), notes) if row.get("user_id") and not row.get("team_id") else None,
            **theirs.as_ours(self._settings, notes),
        )
        key = create_key(session, wanted)
        session.get_one(ApiKey, key.id).secret_hash = hashed
        self._carry_spending(key_account(key.id), theirs)
        if theirs.blocked:
            revoke_key(session, key.id)
            notes.append("It is blocked, so it is imported as revoked.")
        self.done.imported += 1

    def _with_linked_budget(self, row: Row) -> Row:
        if not row.get("budget_id"):
            return row
        if (budget := self._budgets.get(str(row["budget_id"]))) is None:
            raise _left_out("its limits are in LiteLLM_BudgetTable. Give an export of that table too")
        return row | {
            name: budget.get(name)
            for name in (*_LIMIT_COLUMNS, "model_max_budget", "tpd_limit")
            if row.get(name) in (None, {})
        }

    def _team(self, theirs: str, notes: list[str]) -> str:
        team_id = imported_team_id(theirs)
        if self._session.get(Team, team_id) is None:
            if (row := self._teams.get(theirs)) is None:
                raise _left_out("it belongs to a team, whose limits bind it. Give an export of LiteLLM_TeamTable too")
            own: list[str] = []
            if (limits := self._read(row, own)).blocked:
                raise _left_out("its team is blocked")
            team = Team(id=team_id, name=str(row.get("team_alias") or theirs)[:200])
            fields = limits.as_ours(self._settings, own)
            TeamCreate(name=team.name, models=self._models(limits, own), **fields).apply_to(team)
            self._session.add(team)
            audit.record(self._session, "team.create", team.id, after=audit.fields_of(team))
            self._carry_spending(team_account(team_id), limits)
            notes += [f"Its team: {note}" for note in own]
        return team_id

    def _user(self, theirs: str, notes: list[str]) -> int | None:
        """Keys share a user, and so what they store, only when they share that user's limits."""
        if user := imported_user(self._session, theirs):
            return user.id
        if (row := self._users.get(theirs)) is None:
            if not self._users and theirs != "default_user_id":
                notes.append("If its user has limits, they are lost without an export of LiteLLM_UserTable.")
            return None
        own: list[str] = []
        limits = self._read(row, own)
        if any(row.get(name) is not None for name in _LIMIT_COLUMNS):
            user = User(name=str(row.get("user_email") or theirs)[:200], outside_id=imported_user_mark(theirs))
            LimitsUpdate(**limits.as_ours(self._settings, own)).apply(user)
            self._session.add(user)
            self._session.flush()
            audit.record(self._session, "user.create", user.id, after=audit.fields_of(user))
            self._carry_spending(user_account(user.id), limits)
        notes += [f"Its user: {note}" for note in own]
        return user.id if user else None

    def _read(self, row: Row, notes: list[str]) -> _Holder:
        if lost := restrictions_in(row):
            notes.append(f"Not carried over: {', '.join(lost)}.")
        return msgspec.convert(row, _Holder, strict=False)

    def _models(self, theirs: _Holder, notes: list[str]) -> list[str] | None:
        models, settings = theirs.allowed_models(self._settings), self._settings
        for name in models or ():
            is_named = name in settings.models or name.partition("/")[0] in settings.providers
            if not (is_named or "*" in name or any(settings.model_matching(task, name) for task in WORKER_FOR_TASK)):
                notes.append(f"No model in the settings is named '{name}'. For an access group, give config.yaml too.")
        return models

    def _within_its_users(self, row: Row, own: list[str] | None, notes: list[str]) -> list[str] | None:
        """A user has no list of models here, so it goes into the list of each key that is in no team."""
        user = None if row.get("team_id") else self._users.get(str(row.get("user_id")))
        if (users := self._read(user, []).allowed_models(self._settings) if user else None) is None:
            return own
        both = AllowedModels(users, users if own is None else own)
        if not (names := [name for name in dict.fromkeys((*(own or ()), *users)) if name in both]):
            raise _left_out("its user may use none of its models")
        notes.append("Its user's list of models is applied to it.")
        return names

    def _carry_spending(self, account: str, theirs: _Holder) -> None:
        """It counts as spent today, unless its period has ended."""
        reset_at = _in_utc(theirs.budget_reset_at)
        if theirs.spend and not (reset_at and reset_at <= now()):
            cost = to_nanos(in_euros(theirs.spend, self._settings))
            for period in ("total", "monthly", "daily"):
                self._session.add(UsageTotal(account=account, period=spans_of(period)[0], cost=cost))


def _hash_of(token: str) -> str:
    if re.fullmatch("[0-9a-f]{64}", token):
        return token
    if token.startswith(LITELLM_PREFIX):
        return hash_secret(token)
    raise _left_out("its `token` is not a SHA-256 hash")


def _name_of(row: Row) -> str:
    return str(row.get("key_alias") or row.get("key_name") or "from LiteLLM")[:200]


def _in_utc(moment: datetime | None) -> datetime | None:
    return moment.replace(tzinfo=UTC) if moment and moment.tzinfo is None else moment


def _left_out(reason: str) -> Failure:
    return Failure(Code.INVALID_REQUEST, reason)
