"""HTTP concerns that every API shares: routes, bodies, credentials, errors and streams."""
