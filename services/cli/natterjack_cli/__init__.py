"""The natterjack command and the supervisor behind up."""
