import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing, open_or_create
from natterjack_cli.limit_options import from_options, with_limits
from natterjack_cli.options import Command, with_settings
from natterjack_cli.terminal import print_table, printable
from natterjack_runtime.settings import Settings
from natterjack_store.identity import teams as stored

team_argument = click.argument("team_id", metavar="ID")


def with_team_options(command: Command) -> Command:
    models = click.option("--models", help="The models that it may use, separated by commas. Default: all.")
    groups = click.option("--groups", help="Identity provider groups whose members join the team.")
    admin_groups = click.option("--admin-groups", help="Identity provider groups whose members are the team's admins.")
    return with_limits(models(groups(admin_groups(command))))


@click.group()
def teams() -> None:
    """Manage teams. USER is an id or an email. Every gateway follows a change within two seconds."""


@teams.command()
@click.argument("name")
@with_team_options
@as_json
@with_settings
def create(settings: Settings, as_json: bool, **options: str | None) -> None:
    """Create a team, and print its id."""
    team = open_or_create(settings).write_now(stored.create_team, from_options(options, stored.TeamCreate))
    click.echo(encode(team) if as_json else team.id)


@teams.command("list")
@as_json
@with_settings
def list_teams(settings: Settings, as_json: bool) -> None:
    """List the teams and what each has spent."""
    found = open_existing(settings).write_now(stored.list_teams)
    if as_json:
        click.echo(encode(found))
        return
    print_table(
        ["id", "name", "members", "spent EUR", "budget EUR", "period"],
        [[t.id, t.name, t.members, t.spent_eur, t.budget_eur, t.budget_period] for t in found],
    )


@teams.command()
@team_argument
@click.option("--name", help="Its name.")
@with_team_options
@with_settings
def update(settings: Settings, team_id: str, **options: str | None) -> None:
    """Change a team. Use `none` to remove a limit."""
    open_existing(settings).write_now(stored.update_team, team_id, from_options(options, stored.TeamUpdate))
    click.echo(f"Changed {team_id}.")


@teams.command()
@team_argument
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
@with_settings
def delete(settings: Settings, team_id: str, yes: bool) -> None:
    """Delete a team and revoke its keys. Its members keep their accounts."""
    database = open_existing(settings)
    name = printable(database.write_now(stored.get_team, team_id).name)
    if not yes:
        click.confirm(f"Delete the team {name} and revoke its keys?", abort=True)
    database.write_now(stored.delete_team, team_id)
    click.echo(f"Deleted {team_id}.")


@teams.command()
@team_argument
@as_json
@with_settings
def members(settings: Settings, team_id: str, as_json: bool) -> None:
    """List a team's members."""
    database, page = open_existing(settings), stored.MemberPage()
    found: list[stored.Member] = []
    while more := database.write_now(stored.list_members, team_id, page):
        found += more
        page.after = more[-1].id
    if as_json:
        click.echo(encode(found))
        return
    print_table(["id", "email", "name", "role"], [[m.id, m.email, m.name, m.role] for m in found])


@teams.command()
@team_argument
@click.argument("user")
@click.option("--role", type=click.Choice(["member", "admin"]), default="member", help="Default: member.")
@with_settings
def add(settings: Settings, team_id: str, user: str, role: stored.TeamRole) -> None:
    """Add a user to a team, or change their role in it."""
    member = open_existing(settings).write_now(stored.set_member, team_id, user, role)
    click.echo(f"User {member.id} has the role {role} in {team_id}.")


@teams.command()
@team_argument
@click.argument("user")
@with_settings
def remove(settings: Settings, team_id: str, user: str) -> None:
    """Take a user out of a team, and revoke their keys of that team."""
    member = open_existing(settings).write_now(stored.remove_member, team_id, user)
    click.echo(f"User {member.id} has left {team_id}.")
