"""Resumable jobs, and the journal in NATS's memory that lets any gateway read them."""
