"""What test_children.py has its child processes run."""

import os
import time

from natterjack_contracts.errors import invalid


def count(to, linger=0):
    try:
        for number in range(to):
            yield os.getpid(), number
    finally:
        time.sleep(linger)


def fail(how):
    print("noise on standard output", flush=True)
    yield how
    if how == "dies":
        os._exit(1)
    raise invalid("text", "no.") if how == "refuses" else ValueError("a user's words")
