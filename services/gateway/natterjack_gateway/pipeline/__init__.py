"""From a caller's request to a job on the bus. Nothing here knows which API asked."""
