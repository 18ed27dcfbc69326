"""Accounts: making, finding, changing and deleting them."""

import hashlib
import re
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

import sqlalchemy as sa
from msgspec import UNSET, Meta, Struct, UnsetType
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure, invalid, not_found
from natterjack_contracts.money import MAX_EUR, Nanos, to_eur, to_nanos
from natterjack_store.identity import audit
from natterjack_store.identity.access import Principal, access_changed, principal_of, user_account
from natterjack_store.identity.emails import fold_email
from natterjack_store.identity.login_limit import lift_lock
from natterjack_store.identity.passwords import NewPassword
from natterjack_store.search.index import prepare_to_forget, scope_of
from natterjack_store.spending.limits import LimitsUpdate, describe_limits, recount_week
from natterjack_store.spending.request_log import forget_requests_of
from natterjack_store.spending.usage import spent_in, totals_of_accounts
from natterjack_store.sql import lock
from natterjack_store.tables.access import ADMIN_USER_ID, Login, Ticket, User
from natterjack_store.tables.search import Passage

Role = Literal["user", "admin"]
Email = Annotated[str, Meta(min_length=1, max_length=254)]
DisplayName = Annotated[str, Meta(max_length=200)]
_EMAIL = re.compile(r"[^@\s<>]+@[^@\s<>.]+(\.[^@\s<>.]+)+")


class UserCreate(LimitsUpdate, kw_only=True):
    email: Email
    password: NewPassword
    name: DisplayName = ""
    role: Role = "user"


class UserUpdate(LimitsUpdate, kw_only=True):
    name: DisplayName | UnsetType = UNSET
    role: Role | UnsetType = UNSET
    disabled: bool | UnsetType = UNSET


class UserFilter(Struct):
    email: Email | None = None  # a part of it
    after: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0  # the last id of the page before
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 1000


class UserState(Struct):
    id: int
    email: str | None
    name: str
    role: str
    signs_in_by: Literal["password", "issuer", "key"]
    disabled: bool
    budget_eur: Decimal | None
    budget_period: str
    rpm: int | None
    tpm: int | None
    concurrency: int | None
    spent_eur: Decimal  # in the budget's period
    credits_eur: Decimal | None  # what is left of the budget
    requests: int
    tokens: int
    created_at: datetime
    last_used: datetime | None


def create_user(session: Session, wanted: UserCreate, password_hash: str) -> User:
    email = fold_email(wanted.email)
    if not (email.isprintable() and _EMAIL.fullmatch(email)):
        raise invalid("email", "it is not an email address.")
    lock(session, [f"email:{email}"])
    if user_with_email(session, email):
        raise Failure(Code.CONFLICT, "A user with this email already exists.", param="email")
    user = User(email=email, name=wanted.name, role=wanted.role, password_hash=password_hash)
    wanted.apply(user)
    session.add(user)
    session.flush()
    audit.record(session, "user.create", user.id, after=audit.fields_of(user))
    return user


def user_with_email(session: Session, email: str) -> User | None:
    email = fold_email(email)
    return session.exec(select(User).where(User.email == email)).first() if email.isprintable() else None


def user_with_id(session: Session, user_id: str) -> User | None:
    return session.get(User, int(user_id)) if re.fullmatch(r"[0-9]{1,18}", user_id) else None


def find_user(session: Session, reference: str | int) -> User:
    """By id or email."""
    if user := user_with_id(session, str(reference)) or user_with_email(session, str(reference)):
        return user
    raise not_found("User")


def principal_for_user(session: Session, user_id: str) -> Principal | None:
    user = user_with_id(session, user_id)
    return principal_of(user) if user and not user.disabled else None


def principal_for_outsider(
    session: Session, issuer: str, subject: str, email: str | None, budget: Nanos | None
) -> Principal | None:
    """Their account is made at first sight. An email never links two accounts, as neither side has to verify it."""
    outside_id, known = find_outsider(session, issuer, subject)
    user = known or User(outside_id=outside_id, budget=budget)
    user.outside_email = email
    session.add(user)
    session.flush()
    if known is None:
        audit.record(session, "user.create", user.id, after=audit.fields_of(user))
    return None if user.disabled else principal_of(user)


def find_outsider(session: Session, issuer: str, subject: str) -> tuple[str, User | None]:
    """Their `outside_id`, which stays locked, and their account if they have one."""
    outside_id = hashlib.sha256(repr((issuer, subject)).encode()).hexdigest()
    lock(session, [f"outsider:{outside_id}"])
    return outside_id, session.exec(select(User).where(User.outside_id == outside_id)).first()


def list_users(session: Session, wanted: UserFilter) -> list[UserState]:
    query = select(User).where(User.id > wanted.after).order_by(col(User.id)).limit(wanted.limit)
    if wanted.email:
        if not (part := fold_email(wanted.email)).isprintable():
            return []
        emails = (col(User.email), col(User.outside_email))
        query = query.where(sa.or_(*(email.contains(part, autoescape=True) for email in emails)))
    return _describe(session, list(session.exec(query)))


def get_user(session: Session, reference: str | int) -> UserState:
    return _describe(session, [find_user(session, reference)])[0]


def update_user(session: Session, reference: str, update: UserUpdate) -> UserState:
    user = _changeable(session, reference)
    before = audit.fields_of(user)
    recount_week(session, update, user_account(user.id), "user_id", user.id)
    update.apply(user)
    update.copy(user, "name", "role", "disabled")
    audit.record(session, "user.update", user.id, before, audit.fields_of(user))
    if user.disabled:
        end_all_logins(session, user.id)
    access_changed(session, user.id)
    return _describe(session, [user])[0]


def grant_credits(session: Session, reference: str, amount_eur: Decimal) -> UserState:
    """Raises the budget. An account that had no cap now has this much left."""
    user = _changeable(session, reference)
    state, before = _describe(session, [user])[0], audit.fields_of(user)
    try:
        user.budget = to_nanos(amount_eur) + (to_nanos(state.spent_eur) if user.budget is None else user.budget)
    except ValueError as error:
        raise invalid("amount_eur", f"{error}.") from None
    if user.budget > to_nanos(MAX_EUR):
        raise invalid("amount_eur", f"the budget would pass {MAX_EUR} EUR.")
    audit.record(session, "user.grant_credits", user.id, before, audit.fields_of(user))
    access_changed(session, user.id)
    return _describe(session, [user])[0]


def set_password(session: Session, reference: str | int, password_hash: str, keep_login: str = "") -> UserState:
    """Whoever knew the old one is signed out, and failed logins no longer lock the account."""
    user = _changeable(session, reference)
    if user.email is None:
        raise Failure(Code.CONFLICT, "This user has no password: it stands behind a key or an outside issuer.")
    user.password_hash = password_hash
    lift_lock(session, user.email)
    audit.record(session, "user.set_password", user.id)
    end_all_logins(session, user.id, keep_login)
    return _describe(session, [user])[0]


def sign_out_everywhere(session: Session, reference: str | int, keep_login: str = "") -> UserState:
    user = find_user(session, reference)
    audit.record(session, "user.sign_out", user.id)
    end_all_logins(session, user.id, keep_login)
    return _describe(session, [user])[0]


def end_all_logins(session: Session, user_id: int, keep_login: str = "") -> None:
    session.execute(sa.delete(Login).where(col(Login.user_id) == user_id, col(Login.id) != keep_login))
    session.execute(sa.delete(Ticket).where(col(Ticket.user_id) == user_id))
    access_changed(session, user_id)


def delete_user(session: Session, reference: str) -> UserState:
    """Their rows go by cascade. Their usage records are kept, under an id that no longer names anyone."""
    user = _changeable(session, reference)
    state = _describe(session, [user])[0]
    audit.record(session, "user.delete", user.id)
    prepare_to_forget(session, Passage.scope == scope_of(user.id, titles=False))
    forget_requests_of(session, user.id)
    session.delete(user)
    session.flush()
    access_changed(session, user.id)
    return state


def _changeable(session: Session, reference: str | int) -> User:
    user = find_user(session, reference)
    if user.id == ADMIN_USER_ID:
        raise Failure(Code.CONFLICT, "The built-in admin stands behind the admin key, and can't be changed or deleted.")
    if locked := session.get(User, user.id, with_for_update={"key_share": True}, populate_existing=True):
        return locked
    raise not_found("User")


def _describe(session: Session, users: list[User]) -> list[UserState]:
    totals = totals_of_accounts(session, [user_account(user.id) for user in users], days=True)

    def describe(user: User) -> UserState:
        ever = totals[user_account(user.id), "total"]
        spent = spent_in(totals, user_account(user.id), user.budget_period)
        return UserState(
            id=user.id,
            email=user.email or user.outside_email,
            name=user.name,
            role=user.role,
            signs_in_by="password" if user.email else "issuer" if user.outside_id else "key",
            disabled=user.disabled,
            **describe_limits(user, spent),
            credits_eur=None if user.budget is None else to_eur(max(user.budget - spent, 0)),
            requests=ever.requests,
            tokens=ever.input_tokens + ever.output_tokens,
            created_at=user.created_at,
            last_used=ever.last_used,
        )

    return [describe(user) for user in users]
