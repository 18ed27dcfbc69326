"""Making, finding and revoking keys in the ways that LiteLLM's routes name them."""

from msgspec.structs import replace
from sqlmodel import Session, col, or_, select

from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_store.identity.keys import Key, KeyCreate, create_key, get_key, hash_secret, revoke_key
from natterjack_store.litellm.limits import imported_user, team_id_for
from natterjack_store.tables.access import ApiKey, RetiredSecret


def generate_key(session: Session, wanted: KeyCreate, secret: str | None, their_user: str | None) -> Key:
    if secret and (_find(session, secret) or session.get(RetiredSecret, hash_secret(secret))):
        raise Failure(Code.CONFLICT, "A key has this secret, or once had it.", param="key")
    user = imported_user(session, their_user) if their_user and not wanted.team_id else None
    team_id = wanted.team_id and team_id_for(session, wanted.team_id)
    return create_key(session, replace(wanted, team_id=team_id, user_id=user.id if user else None), secret)


def key_named(session: Session, reference: str) -> Key:
    """By its secret, that secret's hash or its id. As in LiteLLM, a deleted key is not found."""
    if (row := _find(session, reference)) is None or row.revoked_at:
        raise not_found("Key")
    return get_key(session, row.id)


def delete_keys(session: Session, references: list[str], names: list[str]) -> None:
    """All of them, or none."""
    ids = [key_named(session, reference).id for reference in references]
    for name in names:
        found = session.exec(select(ApiKey.id).where(ApiKey.name == name, col(ApiKey.revoked_at).is_(None))).all()
        if len(found) > 1:
            raise Failure(Code.CONFLICT, f"{len(found)} keys are named '{name}'. Give the one to delete in `keys`.")
        if not found:
            raise not_found("Key")
        ids += found
    for key_id in ids:
        revoke_key(session, key_id)


def _find(session: Session, reference: str) -> ApiKey | None:
    if not reference.isprintable():
        return None
    by_hash = col(ApiKey.secret_hash).in_([reference, hash_secret(reference)])
    return session.exec(select(ApiKey).where(or_(by_hash, ApiKey.id == reference))).first()
