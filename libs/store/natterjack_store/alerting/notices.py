"""Which budgets are nearly spent and which keys will soon expire, as alerts. Each has an id that never repeats."""

import hashlib
from collections.abc import Collection
from datetime import timedelta

from sqlmodel import Session, col, select

from natterjack_contracts.alerts import Alert
from natterjack_contracts.money import to_eur
from natterjack_store.identity.access import Allowance
from natterjack_store.spending.usage import spans_of, spent_in, totals_of_accounts
from natterjack_store.sql import now, upsert
from natterjack_store.tables.access import ApiKey, Team, User
from natterjack_store.tables.logs import SentNotice

WARNING_PERCENT = 80


def budget_alerts(session: Session, allowances: Collection[Allowance], refused: Collection[Allowance]) -> list[Alert]:
    """A budget seldom reaches its last cent, so one that has `refused` a request past the warning counts as spent."""
    totals = totals_of_accounts(session, [allowance.account for allowance in allowances], days=True)
    alerts = []
    for allowance in allowances:
        budget, period = allowance.budget or 0, allowance.budget_period
        spent = spent_in(totals, allowance.account, period)
        if not budget or spent * 100 < budget * WARNING_PERCENT:
            continue
        is_spent = spent >= budget or allowance in refused
        for percent in (WARNING_PERCENT, 100) if is_spent else (WARNING_PERCENT,):
            # A new period or a new amount is a new budget.
            identity = _id(allowance.account, spans_of(period)[0], period, budget, percent)
            if session.get(SentNotice, identity) is None:
                alerts.append(_budget_alert(session, identity, allowance, spent, percent))
    return alerts


def does_any_key_expire(session: Session) -> bool:
    expiring = select(ApiKey.id).where(col(ApiKey.expires_at).is_not(None), col(ApiKey.revoked_at).is_(None))
    return session.exec(expiring.limit(1)).first() is not None


def expiry_alerts(session: Session, days: float) -> list[Alert]:
    soon = col(ApiKey.expires_at).between(now(), now() + timedelta(days=days))
    keys = session.exec(select(ApiKey).where(soon, col(ApiKey.revoked_at).is_(None)))
    expiring = {_id(key.id, key.expires_at): key for key in keys}
    ids, alerts = list(expiring), []
    for start in range(0, len(ids), 5000):
        for sent in session.exec(select(SentNotice.id).where(col(SentNotice.id).in_(ids[start : start + 5000]))):
            del expiring[sent]
    for identity, key in expiring.items():
        labels = {"alertname": "KeyExpiring", "severity": "warning", "level": "key", "id": key.id}
        summary = f"The key {key.name} ({key.id}) expires on {key.expires_at:%Y-%m-%d at %H:%M} UTC."
        alerts.append(_alert(identity, labels | {"team_id": key.team_id or ""}, summary))
    return alerts


def mark_sent(session: Session, identity: str) -> None:
    session.execute(upsert(session, SentNotice).values(id=identity, at=now()).on_conflict_do_nothing())


def _budget_alert(session: Session, identity: str, allowance: Allowance, spent: int, percent: int) -> Alert:
    level, owner_id, end_user = (*allowance.account.split(":", 2), "", "")[:3]
    whose, team_id = "The server", ""
    if level == "user" and (user := session.get(User, int(owner_id))):
        whose = f"The user {user.email or user.outside_email or user.name} ({owner_id})"
    elif level == "team" and (team := session.get(Team, owner_id)):
        whose, team_id = f"The team {team.name} ({owner_id})", owner_id
    elif level in ("key", "end_user") and (key := session.get(ApiKey, owner_id)):
        whose = f"{f'The end user {end_user} of the' if end_user else 'The'} key {key.name} ({owner_id})"
        team_id = key.team_id or ""
    elif owner_id:
        whose = f"The deleted {level} {owner_id}"
    name, severity = ("BudgetSpent", "critical") if percent == 100 else ("BudgetNearlySpent", "warning")
    labels = {"alertname": name, "severity": severity, "level": level, "id": owner_id, "team_id": team_id}
    state = "has used up its budget (100%)" if percent == 100 else f"has reached {percent}% of its budget"
    amounts = f"{to_eur(spent):f} of {to_eur(allowance.budget or 0):f} EUR ({allowance.budget_period})"
    return _alert(identity, labels, f"{whose} {state}: {amounts}.")


def _alert(identity: str, labels: dict[str, str], summary: str) -> Alert:
    labels = {name: value for name, value in labels.items() if value} | {"source": "natterjack"}
    return Alert(identity, identity[:16], "firing", labels, {"summary": summary}, {}, now())


def _id(*parts: object) -> str:
    return hashlib.blake2b(" ".join(map(str, parts)).encode(), digest_size=16).hexdigest()
