"""What a team's admins may do with its keys. A secret opens its owner's chats and files, so they get no member's."""

from msgspec.structs import asdict
from sqlmodel import Session, col, func, select

from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_store.identity import keys
from natterjack_store.identity.access import Principal
from natterjack_store.identity.keys import Key, KeyCreate, Rotation, TeamKeyCreate
from natterjack_store.identity.membership import find_team
from natterjack_store.tables.access import ApiKey

MAX_TEAM_KEYS = 1000


def create_team_key(session: Session, team_id: str, wanted: TeamKeyCreate, by: Principal) -> Key:
    team = find_team(session, team_id, to_change=True)
    in_use = select(func.count()).where(ApiKey.team_id == team.id, col(ApiKey.revoked_at).is_(None))
    if not by.is_admin and session.exec(in_use).one() >= MAX_TEAM_KEYS:
        raise Failure(Code.CONFLICT, f"A team's admins may give it {MAX_TEAM_KEYS} keys. Revoke one first.")
    key = keys.create_key(session, KeyCreate(**asdict(wanted), team_id=team.id))
    session.get_one(ApiKey, key.id).made_by = by.user_id
    return key


def revoke_team_key(session: Session, team_id: str, key_id: str) -> Key:
    return keys.revoke_key(session, _team_key(session, team_id, key_id).id)


def rotate_team_key(session: Session, team_id: str, key_id: str, rotation: Rotation, by: Principal) -> Key:
    row = _team_key(session, team_id, key_id)
    if not by.is_admin and row.made_by != by.user_id:
        message = "A team admin can rotate only the keys that they made here: a secret opens what its key has stored."
        raise Failure(Code.FORBIDDEN, message)
    return keys.rotate_key(session, row.id, rotation)


def _team_key(session: Session, team_id: str, key_id: str) -> ApiKey:
    if keys.get_key(session, key_id).team_id != team_id:
        raise not_found("Key")
    return session.get_one(ApiKey, key_id)
