"""Providers, routing, embeddings and token counts."""

from natterjack_runtime.moved import keep_old_names

keep_old_names()
