"""Text to speech."""

REQUIRES = ("av",)
