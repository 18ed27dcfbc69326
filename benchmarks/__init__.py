"""Benchmarks. Each has a recipe in the Justfile."""
