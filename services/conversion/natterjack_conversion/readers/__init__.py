"""One module for each family of formats."""

from natterjack_runtime.moved import keep_old_names

keep_old_names()
