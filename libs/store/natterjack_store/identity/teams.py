"""Teams: making, changing and deleting them, and their members as admins see them."""

import secrets
from datetime import datetime
from typing import Annotated, Literal

import sqlalchemy as sa
from msgspec import UNSET, Meta, Struct, UnsetType
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_store.identity import audit
from natterjack_store.identity.access import Principal, access_changed, team_account
from natterjack_store.identity.membership import find_team, join, leave, revoke_team_keys, teams_of
from natterjack_store.identity.users import find_user
from natterjack_store.paging import WHOLE, Page, lost_place
from natterjack_store.spending.limits import Limits, LimitsUpdate, ModelNames, Name, describe_limits
from natterjack_store.spending.usage import spent_in, totals_of_accounts
from natterjack_store.tables.access import Team, TeamMember, User

Groups = Annotated[list[Name], Meta(max_length=100)]
TeamRole = Literal["member", "admin"]


class _TeamFields(LimitsUpdate, kw_only=True):
    models: ModelNames | UnsetType | None = UNSET
    groups: Groups | UnsetType = UNSET
    admin_groups: Groups | UnsetType = UNSET

    def apply_to(self, team: Team) -> None:
        self.apply(team)
        self.copy(team, "name", "models", "groups", "admin_groups")


class TeamCreate(_TeamFields, kw_only=True):
    name: Name


class TeamUpdate(_TeamFields, kw_only=True):
    name: Name | UnsetType = UNSET


class MemberUpdate(Struct, forbid_unknown_fields=True):
    role: TeamRole = "member"


class TeamState(Limits):
    id: str
    name: str
    models: list[str] | None
    groups: list[str]
    admin_groups: list[str]
    members: int
    requests: int
    tokens: int
    created_at: datetime
    last_used: datetime | None


class Member(Struct):
    id: int
    email: str | None
    name: str
    role: str
    by_group: bool
    joined_at: datetime


class MemberPage(Struct):
    after: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0  # the last id of the page before
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 1000


def create_team(session: Session, wanted: TeamCreate) -> TeamState:
    team = Team(id=f"team_{secrets.token_hex(8)}", name=wanted.name)
    wanted.apply_to(team)
    session.add(team)
    audit.record(session, "team.create", team.id, after=audit.fields_of(team))
    return _describe(session, [team])[0]


def list_teams(session: Session, page: Page = WHOLE, of_user: int | None = None) -> list[TeamState]:
    order = col(Team.created_at), col(Team.id)
    query = select(Team).order_by(*order).limit(page.limit)
    if of_user is not None:
        query = query.where(col(Team.id).in_(teams_of(of_user)))
    if page.after is not None:
        if not page.after.isprintable() or (last := session.get(Team, page.after)) is None:
            raise lost_place("team")
        query = query.where(sa.tuple_(*order) > (last.created_at, last.id))
    return _describe(session, list(session.exec(query)))


def get_team(session: Session, team_id: str) -> TeamState:
    return _describe(session, [find_team(session, team_id)])[0]


def update_team(session: Session, team_id: str, update: TeamUpdate) -> TeamState:
    team = find_team(session, team_id, to_change=True)
    before = audit.fields_of(team)
    update.apply_to(team)
    audit.record(session, "team.update", team.id, before, audit.fields_of(team))
    access_changed(session)
    return _describe(session, [team])[0]


def delete_team(session: Session, team_id: str) -> TeamState:
    """Its keys are revoked. Its members keep their accounts, and its usage records are kept."""
    team = find_team(session, team_id, to_change=True)
    state = _describe(session, [team])[0]
    revoke_team_keys(session, team.id)
    audit.record(session, "team.delete", team.id, audit.fields_of(team))
    session.delete(team)
    access_changed(session)
    return state


def list_members(session: Session, team_id: str, page: MemberPage) -> list[Member]:
    query = select(TeamMember, User).join(User).where(TeamMember.team_id == find_team(session, team_id).id)
    rows = session.exec(query.where(User.id > page.after).order_by(col(User.id)).limit(page.limit))
    return [_member(member, user) for member, user in rows]


def set_member(session: Session, team_id: str, reference: str, role: TeamRole, by: Principal | None = None) -> Member:
    team, user = find_team(session, team_id, to_change=True), find_user(session, reference)
    member = session.get(TeamMember, (team.id, user.id))
    # A team's limits bind whoever is added. By ids, a team admin could take in every account, and learn each email.
    if by and not by.is_admin and member is None and (user.role == "admin" or "@" not in reference):
        raise Failure(Code.FORBIDDEN, "A team admin can add users only by their email, and no admin of the server.")
    _protect_team_admin(member, by)
    join(session, team.id, user.id, role)
    return _member(session.get_one(TeamMember, (team.id, user.id)), user)


def remove_member(session: Session, team_id: str, reference: str, by: Principal | None = None) -> Member:
    team, user = find_team(session, team_id, to_change=True), find_user(session, reference)
    if (member := session.get(TeamMember, (team.id, user.id))) is None:
        raise not_found("Member")
    _protect_team_admin(member, by)
    leave(session, member)
    return _member(member, user)


def _protect_team_admin(member: TeamMember | None, by: Principal | None) -> None:
    """Otherwise a team admin could walk out of the team's budget."""
    if by and not by.is_admin and member and member.role == "admin":
        raise Failure(Code.FORBIDDEN, "Only an admin of the server can change or remove a team admin.")


def _member(member: TeamMember, user: User) -> Member:
    return Member(user.id, user.email or user.outside_email, user.name, member.role, member.by_group, member.joined_at)


def _describe(session: Session, teams: list[Team]) -> list[TeamState]:
    totals = totals_of_accounts(session, [team_account(team.id) for team in teams], days=True)
    counting = select(TeamMember.team_id, sa.func.count()).group_by(TeamMember.team_id)
    members = dict(
        session.exec(counting.where(TeamMember.team_id == teams[0].id) if len(teams) == 1 else counting).all()
    )

    def describe(team: Team) -> TeamState:
        ever = totals[team_account(team.id), "total"]
        return TeamState(
            **describe_limits(team, spent_in(totals, team_account(team.id), team.budget_period)),
            id=team.id,
            name=team.name,
            models=team.models,
            groups=team.groups,
            admin_groups=team.admin_groups,
            members=members.get(team.id, 0),
            requests=ever.requests,
            tokens=ever.input_tokens + ever.output_tokens,
            created_at=team.created_at,
            last_used=ever.last_used,
        )

    return [describe(team) for team in teams]
