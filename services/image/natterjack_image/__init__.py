"""Image generation."""

REQUIRES = ("PIL",)
