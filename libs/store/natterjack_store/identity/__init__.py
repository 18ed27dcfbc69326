"""Who may call: users, keys, logins and teams, and the record of changes to them."""
