"""The account of someone whom an OpenID provider has signed in."""

from typing import NamedTuple

from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.money import to_nanos
from natterjack_runtime.settings.auth import AuthSettings, OidcSettings
from natterjack_store.identity import audit
from natterjack_store.identity.access import access_changed
from natterjack_store.identity.logins import SignedIn, start_login
from natterjack_store.identity.membership import follow_groups
from natterjack_store.identity.users import end_all_logins, find_outsider, user_with_email
from natterjack_store.tables.access import User


class Attempt(NamedTuple):
    """One browser's sign-in, kept in its cookie while it is away."""

    state: str
    nonce: str
    verifier: str
    redirect_uri: str


class Person(NamedTuple):
    issuer: str
    subject: str
    verified_email: str | None
    name: str
    groups: set[str]


def sign_in(
    session: Session, person: Person, auth: AuthSettings, oidc: OidcSettings, seconds: float
) -> SignedIn | None:
    """None for someone in no allowed group. They still lose the role and the teams that their groups gave them."""
    outside_id, user = find_outsider(session, person.issuer, person.subject)
    is_allowed = not oidc.allowed_groups or bool(person.groups & {*oidc.allowed_groups, *oidc.admin_groups})
    if user is None and not is_allowed:
        return None
    if user is None and oidc.link_by_email and person.verified_email:
        user = _take_over(session, person.verified_email, outside_id)
    before = audit.fields_of(user) if user else None
    if user is None:
        credit = auth.signup_credits_eur
        user = User(outside_id=outside_id, budget=None if credit is None else to_nanos(credit))
    if user.disabled:
        raise Failure(Code.FORBIDDEN, "This account is disabled.")
    user.outside_email, user.name = person.verified_email, person.name or user.name
    if oidc.admin_groups:
        user.role = "admin" if person.groups & set(oidc.admin_groups) else "user"
    session.add(user)
    session.flush()
    audit.record(session, "user.update" if before else "user.create", user.id, before, audit.fields_of(user))
    follow_groups(session, user.id, person.groups if is_allowed else set())
    access_changed(session, user.id)
    if not is_allowed:
        end_all_logins(session, user.id)
        return None
    return start_login(session, user, seconds)


def _take_over(session: Session, email: str, outside_id: str) -> User | None:
    """Sign-up verifies no email, so whoever made this account may be someone else, and loses its password."""
    if user := user_with_email(session, email):
        user.email, user.password_hash, user.outside_email, user.outside_id = None, None, email, outside_id
        end_all_logins(session, user.id)
        audit.record(session, "user.link", user.id)
    return user
