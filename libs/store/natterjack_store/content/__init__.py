"""What users store: chats, projects, files and responses."""
