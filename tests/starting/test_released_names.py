"""A program that imports a released name keeps working. Each line of released_names.txt is a module and its names."""

import subprocess
import sys
from pathlib import Path

# In a process of its own, as the parsers' and engines' modules load native libraries.
CHECK = """
import importlib, sys
for line in sys.stdin:
    module, *names = line.split()
    for name in names:
        if not hasattr(importlib.import_module(module), name):
            print(f"{module}.{name}")
"""


def test_every_released_name_can_be_imported_from_its_old_module():
    names = Path(__file__).with_name("released_names.txt").read_text()
    checked = subprocess.run([sys.executable, "-c", CHECK], input=names, capture_output=True, text=True)
    assert (checked.stdout.split(), checked.returncode) == ([], 0), checked.stderr


def test_a_moved_name_is_the_same_object():
    from natterjack_chat.providers.options import Unsupported as old

    from natterjack_protocols.options import Unsupported

    assert old is Unsupported
