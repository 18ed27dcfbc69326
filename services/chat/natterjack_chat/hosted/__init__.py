"""Runs a chat whose model may search the web or files: it asks the model, searches, and asks again."""
