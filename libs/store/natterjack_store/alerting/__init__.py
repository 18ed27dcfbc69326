"""Alerts, and the queue of notifications."""
