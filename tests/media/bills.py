from tests.harness.processes import wait_until


def bill_of(stack, key):
    """A key's one usage record, once the ledger has it."""
    (row,) = wait_until(lambda: stack.sql("select * from usage_records where key_id = ?", key["id"]))
    return row
