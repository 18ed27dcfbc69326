"""Keys as LiteLLM describes them, for its /key routes and for exports of its tables."""
