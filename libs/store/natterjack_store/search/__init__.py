"""The index of stored chats: how text becomes words, how it is kept, and how it is asked."""
