"""SQLModel tables, one module a subject. A change here needs a migration."""
