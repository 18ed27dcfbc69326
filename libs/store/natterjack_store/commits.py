"""Tells whether anything was committed to a SQLite file, without a transaction or a thread."""

import sqlite3

import sqlalchemy as sa


class Commits:
    def __init__(self, url: sa.URL) -> None:
        is_plain_file = url.drivername == "sqlite" and not url.query and url.database != ":memory:"
        self._path = url.database if is_plain_file else None
        self._connection: sqlite3.Connection | None = None

    def version(self) -> int | None:
        """A number that changes with each commit of any process. None when it is not known. It never waits."""
        if not self._path:
            return None
        try:
            self._connection = self._connection or sqlite3.connect(self._path, timeout=0, check_same_thread=False)
            return int(self._connection.execute("PRAGMA data_version").fetchall()[0][0])
        except sqlite3.Error:
            return None

    def close(self) -> None:
        self._path = None
        if self._connection:
            self._connection.close()
