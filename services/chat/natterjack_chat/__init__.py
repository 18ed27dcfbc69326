"""Providers, routing, embeddings and token counts."""
