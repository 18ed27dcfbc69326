"""Users who sign in with a password."""

import secrets
import sqlite3
from contextlib import closing

PASSWORD = "correct horse battery"


def new_email():
    return f"{secrets.token_hex(6)}@example.com"


def post_as_stranger(endpoint, path, body, headers=None):
    """On a client of its own: `endpoint.stranger` would keep the session cookie, and be a stranger no more."""
    with endpoint.client(None) as client:
        return client.post(path, json=body, headers=headers)


def log_in(endpoint, email, password=PASSWORD, headers=None):
    return post_as_stranger(endpoint, "/api/auth/login", {"email": email, "password": password}, headers)


class Account:
    """A newly signed-up user. `client` sends their login token."""

    def __init__(self, endpoint):
        self.email = new_email()
        reply = post_as_stranger(endpoint, "/api/auth/signup", {"email": self.email, "password": PASSWORD})
        session = reply.raise_for_status().json()
        self.id, self.token, self.refresh_token = session["user"]["id"], session["token"], session["refresh_token"]
        self.client = endpoint.client(self.token)


def change_database(stack, statement, *parameters):
    """To move a stored time into the past, where waiting for it would take minutes."""
    with closing(sqlite3.connect(stack.data / "natterjack.db", timeout=30)) as connection, connection:
        connection.execute(statement, parameters)
