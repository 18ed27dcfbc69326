"""Web search, page reading and search of stored chats and documents."""
