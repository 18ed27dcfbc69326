import contextlib
import http.client
import json
import select
import sys

import click

from natterjack_cli.gateway_client import local_admin_key, open_url
from natterjack_cli.options import gateway_url, with_address, with_settings
from natterjack_cli.terminal import printable
from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.settings import Settings


@click.command()
@click.argument("prompt", nargs=-1)
@click.option("--model", help="Default: the first chat model.")
@click.option("--system", help="A system prompt.")
@click.option("--url", help="The gateway. Default: this machine's.")
@click.option("--key", help="An API key. Default: the admin key.")
@with_address
@with_settings
def chat(
    settings: Settings, prompt: tuple[str, ...], model: str | None, system: str | None, url: str | None, key: str | None
) -> None:
    """Chat in the terminal. With PROMPT or piped input, answer once; piped input is added after PROMPT."""
    url = f"{(url or gateway_url(settings)).rstrip('/')}/api/v1/chat/completions"
    key = key or local_admin_key(settings)
    messages = [{"role": "system", "content": system}] if system else []

    def say(text: str) -> None:
        turn = [*messages, {"role": "user", "content": text}]
        answer = _stream(url, key, {"model": model, "messages": turn, "stream": True})
        messages[:] = [*turn, {"role": "assistant", "content": answer}]

    is_piped = sys.stdin is not None and not sys.stdin.isatty()
    if prompt or is_piped:
        parts = [" ".join(prompt), _read_piped(settings.limits.body_megabytes) if is_piped else ""]
        if not (question := "\n\n".join(filter(str.strip, parts))):
            raise Failure(Code.INVALID_REQUEST, "There is nothing to ask: give a PROMPT, or pipe in some text.")
        say(question)
        return
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401 (gives input() editing and history)
    click.echo("Ctrl-C stops an answer; Ctrl-D leaves.")
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            if text := input("> ").strip():
                try:
                    say(text)
                except Failure as failure:
                    click.secho(f"Error: {printable(str(failure))}", fg="red", err=True)
                except KeyboardInterrupt:
                    click.echo()
    click.echo()


def _read_piped(megabytes: int) -> str:
    with contextlib.suppress(OSError, ValueError):  # not every stream can be waited for
        if not select.select([sys.stdin], [], [], 2)[0]:
            click.secho("Waiting for standard input. If there is none, add </dev/null.", dim=True, err=True)
    data = sys.stdin.buffer.read((megabytes << 20) + 1)
    if len(data) > megabytes << 20:
        raise Failure(Code.TOO_LARGE, f"Standard input is over {megabytes} MB, the limit limits.body_megabytes.")
    try:
        return data.decode(sys.stdin.encoding)
    except UnicodeDecodeError:
        advice = "For a document, pipe in the output of `natterjack convert FILE`."
        raise Failure(Code.INVALID_REQUEST, f"Standard input is not {sys.stdin.encoding} text. {advice}") from None


def _stream(url: str, key: str, body: object) -> str:
    pieces = []
    with open_url(url, key, body) as response, contextlib.suppress(OSError, http.client.HTTPException):
        for line in response:
            if not line.startswith(b"data: "):
                continue
            chunk = json.loads(line[6:])
            if "error" in chunk:
                click.echo()
                raise Failure(Code.PROVIDER_ERROR, chunk["error"]["message"])
            choice = chunk["choices"][0]
            click.secho(printable(choice["delta"].get("thinking", "")), nl=False, dim=True, err=True)
            pieces.append(choice["delta"].get("content", ""))
            click.echo(printable(pieces[-1]), nl=False)
            if reason := choice["finish_reason"]:
                click.echo()
                if reason != "stop":
                    click.secho(f"[The answer was cut: {reason}]", dim=True, err=True)
                return "".join(pieces)
    raise Failure(Code.UNAVAILABLE, "The connection closed before the answer was complete.")
