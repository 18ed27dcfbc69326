"""OpenAI's protocols, and the error and model shapes that they share."""
