"""Speech to text."""

REQUIRES = ("av", "faster_whisper")
