#!/usr/bin/env python3
"""Runs a recipe of the Justfile or a natterjack command, after installing the pinned uv and just into .tools."""

import os
import subprocess
import sys
import venv
from pathlib import Path

if sys.version_info < (3, 11):
    sys.exit(f"Natterjack needs Python 3.11 or later; this is {sys.version.split()[0]}.")

root = Path(__file__).resolve().parent
tools = root / ".tools"
pins = root / "requirements" / "tools.txt"
stamp = tools / "installed.txt"

if not stamp.exists() or stamp.read_bytes() != pins.read_bytes():
    print("Installing uv and just into .tools ...", file=sys.stderr)
    venv.create(tools, with_pip=True, clear=True, symlinks=True)
    pip = [tools / "bin" / "python", "-m", "pip", "--disable-pip-version-check", "-qq"]
    if subprocess.call([*pip, "install", "--require-hashes", "-r", pins]):
        sys.exit("Could not install uv and just: see pip's message above.")
    stamp.write_bytes(pins.read_bytes())

os.environ["PATH"] = os.pathsep.join([str(root / ".venv" / "bin"), str(tools / "bin"), os.environ["PATH"]])
os.chdir(root)
commands = {path.stem for path in (root / "services/cli/natterjack_cli/commands").glob("[a-z]*.py")}
if commands.intersection(sys.argv[1:2]):
    # just would not pass on a SIGINT that is sent to it alone, and reports Ctrl-C as an error.
    if status := subprocess.call(["just", "_installed"], stdin=subprocess.DEVNULL):
        sys.exit(status)
    os.execvpe("natterjack", ["natterjack", *sys.argv[1:]], os.environ | {"STARTED_AS": "./just"})
os.execvp("just", ["just", *sys.argv[1:]])
