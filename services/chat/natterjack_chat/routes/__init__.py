"""Choosing a route for a request, and fitting the request to it."""
