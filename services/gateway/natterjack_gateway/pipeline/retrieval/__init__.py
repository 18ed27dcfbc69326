"""Indexing and searching vector stores."""
