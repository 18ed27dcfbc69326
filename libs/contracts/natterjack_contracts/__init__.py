"""Jobs, events, errors and subject names. No I/O."""
