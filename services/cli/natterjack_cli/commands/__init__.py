"""One module a command, each with a click command of the module's name."""

EXIT_CANNOT_START = 78  # EX_CONFIG: starting again would not help
