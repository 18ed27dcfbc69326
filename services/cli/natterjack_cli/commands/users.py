import asyncio
import contextlib
import sys
from decimal import Decimal

import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing, open_or_create
from natterjack_cli.limit_options import NO_LIMIT as NO_LIMIT
from natterjack_cli.limit_options import from_options, with_limits
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table, printable
from natterjack_protocols.fields import convert
from natterjack_runtime.settings import Settings
from natterjack_store.blobs import Blobs, open_blobs
from natterjack_store.content.files import blob_namespace
from natterjack_store.identity import users as stored
from natterjack_store.identity.passwords import PasswordReset, hash_password
from natterjack_store.identity.users import UserState

user_argument = click.argument("user", metavar="USER")
password_option = click.option(
    "--password", help="Default: asked for, or read from a pipe, so that `ps` can't show it."
)
ROLES = click.Choice(["user", "admin"])


@click.group()
def users() -> None:
    """Manage accounts. USER is an id or an email. Every gateway follows a change within two seconds."""


@users.command()
@click.argument("email")
@password_option
@click.option("--name", default="", help="The name that apps show.")
@click.option("--role", type=ROLES, default="user", help="Default: user.")
@click.option("--budget-eur", metavar="EUR", help="The most that they may spend. Default: no cap.")
@as_json
@with_settings
def create(settings: Settings, password: str | None, as_json: bool, **given: object) -> None:
    """Create an account, even if sign-up is closed."""
    wanted = convert(given | {"password": _password(password)}, stored.UserCreate)
    database = open_or_create(settings)
    user = database.write_now(stored.create_user, wanted, hash_password(wanted.password))
    state = database.write_now(stored.get_user, user.id)
    click.echo(encode(state) if as_json else f"Created {_named(state)}.")


@users.command("list")
@click.option("--email", help="Only those whose email contains this.")
@as_json
@with_settings
def list_users(settings: Settings, email: str | None, as_json: bool) -> None:
    """List the users and what each has spent."""
    database, wanted = open_existing(settings), stored.UserFilter(email)
    found: list[UserState] = []
    while page := database.write_now(stored.list_users, wanted):
        found += page
        wanted.after = page[-1].id
    if as_json:
        click.echo(encode(found))
        return
    print_table(
        ["id", "email", "name", "role", "spent EUR", "budget EUR", "state"],
        [
            [u.id, u.email, u.name, u.role, u.spent_eur, u.budget_eur, "disabled" if u.disabled else "active"]
            for u in found
        ],
    )


@users.command()
@user_argument
@click.option("--name", help="The name that apps show.")
@click.option("--role", type=ROLES, help="An admin's login can call every /admin endpoint.")
@with_limits
@with_settings
def update(settings: Settings, user: str, **options: str | None) -> None:
    """Change a user's name, role or limits. Use `none` to remove a limit."""
    _update(settings, user, from_options(options, stored.UserUpdate), "Changed")


@users.command()
@user_argument
@with_settings
def disable(settings: Settings, user: str) -> None:
    """Refuse a user's logins and keys, and keep what they stored."""
    _update(settings, user, stored.UserUpdate(disabled=True), "Disabled")


@users.command()
@user_argument
@with_settings
def enable(settings: Settings, user: str) -> None:
    """Let a disabled user in again."""
    _update(settings, user, stored.UserUpdate(disabled=False), "Enabled")


@users.command()
@user_argument
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
@with_settings
def delete(settings: Settings, user: str, yes: bool) -> None:
    """Delete a user, their keys and all that they stored."""
    database = open_existing(settings)
    found = database.write_now(stored.get_user, user)
    if not yes:
        click.confirm(f"Delete {_named(found)} and all that they stored?", abort=True)
    with contextlib.closing(open_blobs(settings, database.write_now(blob_namespace))) as blobs:
        database.write_now(stored.delete_user, str(found.id))
        click.echo(f"Deleted {_named(found)}.")
        asyncio.run(_remove_folder(blobs, str(found.id)))


@users.command("reset-password")
@user_argument
@password_option
@with_settings
def reset_password(settings: Settings, user: str, password: str | None) -> None:
    """Set a user's password, and end their logins."""
    password_hash = hash_password(convert({"password": _password(password)}, PasswordReset).password)
    changed = open_existing(settings).write_now(stored.set_password, user, password_hash)
    click.echo(f"Set the password of {_named(changed)}.")


@users.command("grant-credits")
@user_argument
@click.argument("amount", metavar="EUR")
@with_settings
def grant_credits(settings: Settings, user: str, amount: str) -> None:
    """Add EUR to a user's budget. A user who had no budget gets one, with this much left to spend."""
    changed = open_existing(settings).write_now(stored.grant_credits, user, convert(amount, Decimal, at="EUR"))
    click.echo(f"{changed.credits_eur:f} EUR are left for {_named(changed)}.")


@users.command("sign-out")
@user_argument
@with_settings
def sign_out(settings: Settings, user: str) -> None:
    """End every login of a user."""
    click.echo(f"Signed out {_named(open_existing(settings).write_now(stored.sign_out_everywhere, user))}.")


def _update(settings: Settings, user: str, change: stored.UserUpdate, done: str) -> None:
    click.echo(f"{done} {_named(open_existing(settings).write_now(stored.update_user, user, change))}.")


def _password(given: str | None) -> str:
    if given is not None:
        return given
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True))


def _named(user: UserState) -> str:
    return printable(f"user {user.id} ({user.email or user.name})")


async def _remove_folder(blobs: Blobs, folder: str) -> None:
    async for page in blobs.pages(folder):
        for blob in page:
            await blobs.remove(blob.key)
