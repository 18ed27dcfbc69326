"""Turns Alertmanager's webhooks into notifications."""
