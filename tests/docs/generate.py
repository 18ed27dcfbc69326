"""`just docs`: writes the pages that are made from the code."""

from pathlib import Path

from tests.docs.asyncapi import asyncapi_document
from tests.docs.reference import commands_page, settings_page

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {"settings.md": settings_page, "commands.md": commands_page, "asyncapi.yaml": asyncapi_document}

if __name__ == "__main__":
    for name, make in PAGES.items():
        (DOCS / name).write_text(make())
