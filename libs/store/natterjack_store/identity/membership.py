"""Who is in which team."""

import re

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_contracts.errors import not_found
from natterjack_store.identity import audit
from natterjack_store.identity.access import access_changed
from natterjack_store.sql import now
from natterjack_store.tables.access import ApiKey, Team, TeamMember


def teams_of(user_id: int) -> sa.Select[str]:
    """The ids of the user's teams, as a subquery: `col(Thing.team_id).in_(teams_of(user_id))`."""
    return sa.select(col(TeamMember.team_id)).where(col(TeamMember.user_id) == user_id)


def is_member(session: Session, team_id: str, user_id: int) -> bool:
    return team_id in session.scalars(teams_of(user_id)).all()


def find_team(session: Session, team_id: str, *, to_change: bool = False) -> Team:
    """With `to_change` it is locked, so that nobody gets a key of a team that they are leaving in the same moment."""
    if re.fullmatch(r"team_[0-9a-f]{16}", team_id) and (
        team := session.get(Team, team_id, with_for_update=to_change or None)
    ):
        return team
    raise not_found("Team")


def join(session: Session, team_id: str, user_id: int, role: str | None = None, *, by_group: bool = False) -> None:
    """Without `role`, a member keeps the one that they have."""
    find_team(session, team_id, to_change=True)
    member = session.get(TeamMember, (team_id, user_id))
    if member and role in (None, member.role) and (role is None or member.by_group == by_group):
        return
    before = {_place(user_id): member.role} if member else {}
    member = member or TeamMember(team_id=team_id, user_id=user_id)
    member.role, member.by_group = role or member.role, by_group
    session.add(member)
    audit.record(session, "team.set_member", team_id, before, {_place(user_id): member.role})
    access_changed(session, user_id)


def leave(session: Session, member: TeamMember) -> None:
    """Their keys of that team are revoked, or they could go on spending its money."""
    find_team(session, member.team_id, to_change=True)
    revoke_team_keys(session, member.team_id, member.user_id)
    audit.record(session, "team.remove_member", member.team_id, {_place(member.user_id): member.role})
    session.delete(member)
    access_changed(session, member.user_id)


def revoke_team_keys(session: Session, team_id: str, user_id: int | None = None) -> None:
    keys = select(ApiKey).where(ApiKey.team_id == team_id, col(ApiKey.revoked_at).is_(None))
    for key in session.exec(keys if user_id is None else keys.where(ApiKey.user_id == user_id)).all():
        key.revoked_at = now()
        audit.record(session, "key.revoke", key.id)


def follow_groups(session: Session, user_id: int, groups: set[str]) -> None:
    """Makes the memberships agree with an identity provider's groups. One that a person made stays as it is."""
    members = {m.team_id: m for m in session.exec(select(TeamMember).where(TeamMember.user_id == user_id))}
    for team in session.exec(select(Team).order_by(col(Team.created_at), col(Team.id))).all():
        if (member := members.get(team.id)) and not member.by_group:
            continue
        role = "admin" if groups & set(team.admin_groups) else "member" if groups & set(team.groups) else None
        if role and not (member and member.role == role):
            join(session, team.id, user_id, role, by_group=True)
        elif member and not role:
            leave(session, member)


def _place(user_id: int) -> str:
    return f"user {user_id}"
