"""A container's health check: `python -m natterjack_cli.healthcheck [URL]` exits with 0 if the answer is 200.

It runs every few seconds in each container, so it imports next to nothing, not even urllib.
"""

import os
import socket
import sys


def main() -> None:
    own = f"http://127.0.0.1:{os.environ.get('NATTERJACK_METRICS_PORT')}/health/ready"
    url = sys.argv[1] if sys.argv[1:] else own
    address, _, path = url.removeprefix("http://").partition("/")
    host, _, port = address.rpartition(":")
    try:
        with socket.create_connection((host, int(port)), timeout=4) as connection:
            connection.sendall(f"GET /{path} HTTP/1.0\r\nHost: {address}\r\n\r\n".encode())
            status = connection.makefile("rb").readline(200).decode(errors="replace").strip()
    except (OSError, ValueError) as error:
        sys.exit(f"{url}: {error}")
    if status.split()[1:2] != ["200"]:
        sys.exit(f"{url}: {status or 'no answer'}")


if __name__ == "__main__":
    main()
