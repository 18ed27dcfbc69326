"""Reads what LiteLLM leaves behind: its config.yaml, and exports of its tables."""
