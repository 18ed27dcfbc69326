import click

from natterjack_cli.commands.keys import as_json, encode
from natterjack_cli.install import open_existing
from natterjack_cli.options import with_settings
from natterjack_cli.terminal import print_table
from natterjack_protocols.fields import convert
from natterjack_runtime.settings import Settings
from natterjack_store.spending.request_log import LoggedRequest, RequestFilter, list_requests


@click.command()
@click.argument("request_id", required=False)
@click.option("--failed", is_flag=True, default=None, help="Only those that ended in an error.")
@click.option("--status", help="The HTTP status, such as 429 or 5xx.")
@click.option("--code", help="The error's code, such as out_of_budget.")
@click.option("--key-id", help="Only this key's.")
@click.option("--user-id", help="Only this user's.")
@click.option("--team-id", help="Only this team's.")
@click.option("--end-user", help="Only this end user's.")
@click.option("--model", help="Only those for this model.")
@click.option("--since", metavar="TIME", help="The earliest time, such as 2027-01-31T08:00:00Z.")
@click.option("--until", metavar="TIME", help="The latest time, in the same format.")
@click.option("--limit", metavar="N", help="The most rows to show. Default: 100.")
@as_json
@with_settings
def requests(settings: Settings, as_json: bool, **options: object) -> None:
    """Look up requests in the request log, newest first."""
    wanted = convert({name: value for name, value in options.items() if value}, RequestFilter, strict=False)
    found = open_existing(settings).write_now(list_requests, wanted)
    if as_json:
        click.echo(encode(found))
        return
    print_table(
        ["time (UTC)", "request id", "caller", "model", "status", "ms", "EUR", "why"],
        [
            [
                f"{r.time:%F %T}",
                r.request_id,
                r.key_id or f"user {r.user_id}",
                r.model,
                r.status,
                r.ms,
                r.cost_eur,
                _why(r),
            ]
            for r in found
        ],
    )


def _why(request: LoggedRequest) -> str:
    tries = [f"{t.route}: {t.cause} {t.status or ''}".strip() for t in request.tries if t.cause]
    return "; ".join(filter(None, [request.code, request.refused_by and f"refused by {request.refused_by}", *tries]))
