"""The HTTP edge."""

from natterjack_runtime.moved import keep_old_names

keep_old_names()
