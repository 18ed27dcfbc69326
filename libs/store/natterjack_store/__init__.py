"""Tables, migrations, owner-scoped queries and blobs."""

from natterjack_runtime.moved import keep_old_names

keep_old_names()
