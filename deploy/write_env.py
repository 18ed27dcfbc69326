"""Writes the .env that compose.yaml needs. A value that is there already stays: the volumes depend on it."""

import argparse
import os
import re
import secrets
import sys
from pathlib import Path

SECRETS = {
    "NATTERJACK_ADMIN_KEY": "nj-admin-",
    "NATTERJACK_SECRET_KEY": "",
    "ALERT_TOKEN": "",
    "NATS_PASSWORD": "",
    "POSTGRES_PASSWORD": "",
    "S3_SECRET_KEY": "",
    "SEARXNG_SECRET": "",
    "GRAFANA_PASSWORD": "",
}
KEPT_IN_DATA_FOLDER = {"NATTERJACK_ADMIN_KEY": "admin_key", "NATTERJACK_SECRET_KEY": "secret_key"}
HEADER = """\
# Secrets for compose.yaml. Keep a copy apart from your backups: a restore needs NATTERJACK_SECRET_KEY.
#
# Optional, with more in docs/deploy.md:
# OPENAI_API_KEY=
# OLLAMA_HOST=host.docker.internal
# COMPOSE_PROFILES=search,monitoring
# PUBLISH=127.0.0.1:8080
# SETTINGS_FILE=./natterjack.toml

"""


def values_in(text: str) -> dict[str, str]:
    """The last line for a name counts, as it does for Compose."""
    lines = re.findall(r"^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=(.*)$", text, re.MULTILINE)
    return {name: value.strip().strip("'\"") for name, value in lines}


def write_env(path: Path, data: Path | None) -> list[str]:
    """Gives the names that it added."""
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    present = values_in(text)
    carried = {name: (data / file).read_text().strip() for name, file in KEPT_IN_DATA_FOLDER.items()} if data else {}
    for name, value in carried.items():
        if present.get(name) and present[name] != value:
            sys.exit(f"Error: {path} has another {name}. Delete its line to take the one in {data}.")
    missing = [name for name in SECRETS if not present.get(name)]
    lines = [f"{name}={carried.get(name) or SECRETS[name] + secrets.token_hex(24)}\n" for name in missing]
    if lines:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), "w", encoding="utf-8") as file:
            os.fchmod(file.fileno(), 0o600)
            file.writelines([HEADER if not text else "" if text.endswith("\n") else "\n", *lines])
    return missing


def main() -> None:
    parser = argparse.ArgumentParser(prog="just env", description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=Path(".env"), help="default: .env")
    parser.add_argument("--keys-from", type=Path, metavar="DIR", help="keep a data folder's admin key and secret key")
    arguments = parser.parse_args()
    try:
        added = write_env(arguments.file, arguments.keys_from)
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}.")
    except UnicodeDecodeError:
        sys.exit(f"Error: {arguments.file} is not UTF-8 text.")
    print(f"Wrote {', '.join(added)} to {arguments.file}." if added else f"{arguments.file} has every secret already.")


if __name__ == "__main__":
    main()
