"""Tables, migrations, owner-scoped queries and blobs."""
