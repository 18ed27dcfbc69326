"""Limits, the money that requests hold, and the record of what they used."""
