"""What a released version stored opens whole in this one."""

from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from natterjack_store.backup.rows import copied_tables, schema_revision
from natterjack_store.content.versions import open_tree
from natterjack_store.database import Database
from natterjack_store.identity.keys import hash_secret, principal_for_key
from natterjack_store.migrate import MIGRATIONS
from tests.deploy.installs import Install

RELEASED_SCHEMAS = ["0006", "0007"]
A_KEY = (
    "INSERT INTO api_keys (id, user_id, name, secret_hash, created_at, budget, budget_period, rpm)"
    f" VALUES ('key', 1, 'kept', '{hash_secret('nj-kept')}', '2026-01-02 03:04:05', 7, 'monthly', 5)"
)
A_BILL = (
    "INSERT INTO usage_records (job_id, attempt, at, user_id, key_id, operation, outcome, model, route, estimated,"
    " requests, input_tokens, output_tokens, cost, cached_tokens, reasoning_tokens, units)"
    " VALUES ('job', 1, 5.5, 1, 'key', 'chat.complete', 'ok', 'm', 'p/m', false, 1, 2, 3, 4, 0, 0, 0)"
)
A_CHAT = (
    "INSERT INTO chats (id, user_id, created_at, updated_at, title, last_model, system_prompt, thinking_budget)"
    " VALUES (1, 1, '2026-01-02 03:04:05', '2026-01-02 03:04:05', 'Kept', 'm', '', -1)",
    "INSERT INTO messages (id, chat_id, position, role, parts, sources, created_at)"
    """ VALUES (1, 1, 1, 'user', '[{"type": "text", "text": "Hi"}]', '[]', '2026-01-02 03:04:05')""",
)


@pytest.mark.parametrize("revision", RELEASED_SCHEMAS)
def test_a_released_database_and_its_backup_keep_every_row(tmp_path, database_url, revision):
    old, restored = Install(tmp_path, NATTERJACK_DATABASE_URL=database_url), Install(tmp_path / "restored")
    queries = {}

    def fill(session):
        config = Config(attributes={"connection": session.connection()})
        config.set_main_option("script_location", str(MIGRATIONS))
        command.upgrade(config, revision)
        for statement in (A_KEY, A_BILL, *A_CHAT):
            session.execute(sa.text(statement))
        schema = sa.inspect(session.connection())
        for table in copied_tables():
            if schema.has_table(table.name) and table.name != "counters":
                released = {column["name"] for column in schema.get_columns(table.name)}
                queries[table.name] = sa.select(*(column for column in table.columns if column.name in released))
        return released_columns(session)

    def released_columns(session):
        return {name: sorted(map(repr, session.execute(query))) for name, query in queries.items()}

    with closing(Database(old.settings)) as database:
        before = database.write_now(fill)
    old.run("backup", tmp_path / "backup").check_returncode()
    restored.run("restore", tmp_path / "backup").check_returncode()
    assert (len(before["api_keys"]), len(before["usage_records"])) == (1, 1)
    for install in (old, restored):
        chat, [node] = install.write(open_tree, 1, 1)
        assert (chat.title, node.message.parts[0]["text"], node.versions) == ("Kept", "Hi", [1])
        [limits] = install.write(principal_for_key, "nj-kept").allowances
        assert (limits.budget, limits.budget_period, limits.rpm) == (7, "monthly", 5)
        assert install.write(schema_revision) > revision
        assert install.write(released_columns) == before
        assert not any(rows for name, rows in install.rows().items() if name not in before)
