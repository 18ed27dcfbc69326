"""What stored files were converted to."""

import sqlalchemy as sa
from msgspec import msgpack
from sqlmodel import Session

from natterjack_contracts.conversion import Conversion
from natterjack_store.sql import table_of, upsert
from natterjack_store.tables.conversions import FileConversion
from natterjack_store.tables.files import StoredFile

conversions = table_of(FileConversion)
files = table_of(StoredFile)


def get_conversion(session: Session, user_id: int, file_id: int) -> Conversion | None:
    query = sa.select(conversions.c.conversion).join(files).where(files.c.id == file_id, files.c.user_id == user_id)
    stored = session.scalar(query)
    return None if stored is None else msgpack.decode(stored, type=Conversion)


def keep_conversion(session: Session, user_id: int, file_id: int, conversion: Conversion) -> None:
    """Does nothing when the file has been deleted meanwhile, or another request came first."""
    row = (
        sa.select(files.c.id, sa.literal(msgpack.encode(conversion), sa.LargeBinary))
        .where(files.c.id == file_id, files.c.user_id == user_id)
        .with_for_update(read=True)
    )
    session.execute(
        upsert(session, FileConversion).from_select(["file_id", "conversion"], row).on_conflict_do_nothing()
    )
