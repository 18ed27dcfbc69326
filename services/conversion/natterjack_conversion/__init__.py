"""Turns documents into Markdown."""
