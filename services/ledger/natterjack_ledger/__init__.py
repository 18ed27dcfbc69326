"""Writes usage records into SQL."""
