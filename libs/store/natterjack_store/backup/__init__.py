"""Every row and blob as one stream, which restores to any kind of database and blob store."""

from natterjack_store.backup.archive import BackupError, Summary
from natterjack_store.backup.restoring import restore_backup
from natterjack_store.backup.writing import write_backup

__all__ = ["BackupError", "Summary", "restore_backup", "write_backup"]
