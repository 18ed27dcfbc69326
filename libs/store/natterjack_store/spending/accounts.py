"""Users' own accounts with providers, and the chats held through them. Credentials are encrypted at rest."""

import os
from collections.abc import Mapping, Sequence

import msgspec
import sqlalchemy as sa
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.secrets import derive_key
from natterjack_store.content.messages import messages_of
from natterjack_store.owned import RowId, missing, owned, take_turn
from natterjack_store.tables.chats import Chat, ChatMessage, ProviderAccount

MAX_ACCOUNTS = 1000  # for each user
_NONCE_BYTES = 12


def seal(secret_key: str, credential: Mapping[str, str]) -> bytes:
    nonce = os.urandom(_NONCE_BYTES)
    return nonce + _cipher(secret_key).encrypt(nonce, msgspec.json.encode(credential), None)


def unseal(secret_key: str, sealed: bytes) -> dict[str, str] | None:
    """None when it was sealed with another key."""
    try:
        plain = _cipher(secret_key).decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)
    except InvalidTag:
        return None
    return msgspec.json.decode(plain, type=dict[str, str])


def list_accounts(session: Session, user_id: int) -> Sequence[ProviderAccount]:
    query = select(ProviderAccount).where(ProviderAccount.user_id == user_id).order_by(col(ProviderAccount.id))
    return session.exec(query).all()


def add_accounts(session: Session, user_id: int, accounts: Sequence[ProviderAccount]) -> list[ProviderAccount]:
    """Gives each account, or the one that has its provider and email already."""
    take_turn(session, user_id)
    known = {(account.provider, account.email.casefold()): account for account in list_accounts(session, user_id)}
    kept = [known.setdefault((account.provider, account.email.casefold()), account) for account in accounts]
    if len(known) > MAX_ACCOUNTS:
        raise Failure(Code.INVALID_REQUEST, f"A user may have {MAX_ACCOUNTS} accounts at most.")
    session.add_all(kept)
    return kept


def delete_account(session: Session, user_id: int, account_id: RowId) -> None:
    """Its conversations stay among the user's chats."""
    take_turn(session, user_id)
    session.delete(owned(session, ProviderAccount, user_id, account_id))


def list_conversations(
    session: Session, user_id: int, account_id: RowId, skip: int, most: int
) -> tuple[ProviderAccount, Sequence[tuple[Chat, int]], int]:
    """The account, a page of its chats with the number of their messages, and how many chats there are."""
    account = owned(session, ProviderAccount, user_id, account_id)
    length = select(sa.func.count()).where(ChatMessage.chat_id == Chat.id).scalar_subquery()
    held = col(Chat.account_id) == account.id
    page = select(Chat, length).where(held).order_by(col(Chat.updated_at).desc(), col(Chat.id).desc())
    total = session.exec(select(sa.func.count()).where(held)).one()
    return account, session.exec(page.offset(skip).limit(most)).all(), total


def open_conversation(
    session: Session, user_id: int, account_id: RowId, chat_id: RowId
) -> tuple[Chat, Sequence[ChatMessage]]:
    account = owned(session, ProviderAccount, user_id, account_id)
    if (chat := owned(session, Chat, user_id, chat_id)).account_id != account.id:
        raise missing(Chat)
    return chat, messages_of(session, chat)


def _cipher(secret_key: str) -> AESGCM:
    return AESGCM(derive_key(secret_key, "provider accounts"))
