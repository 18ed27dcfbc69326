"""The team that a file or a vector store is shared with."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    for table in ("files", "vector_stores"):
        op.add_column(table, sa.Column("team_id", sa.String))
        op.create_index(f"ix_{table}_team_id", table, ["team_id"])
