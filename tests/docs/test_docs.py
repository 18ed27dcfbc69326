"""The docs are current, their links lead somewhere, and their examples run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from natterjack_runtime.settings import load_settings
from tests.docs.generate import DOCS, PAGES
from tests.docs.pages import blocks
from tests.harness.processes import clean_environment
from tests.harness.stack import ADMIN_KEY, Stack

ALL_PAGES = [*sorted(DOCS.parent.glob("*.md")), *sorted(DOCS.glob("*.md"))]
STRICT_SHELL = 'set -euo pipefail\ncurl() { command curl --fail-with-body --silent --show-error "$@"; }\n'


def pages_with(*languages):
    return pytest.mark.parametrize("page", [p for p in ALL_PAGES if blocks(p, *languages)], ids=lambda page: page.name)


@pytest.mark.parametrize("name", PAGES)
def test_a_generated_page_is_current(name):
    assert ((DOCS / name).read_text() == PAGES[name]()) is True, "run ./just docs"


def test_links_lead_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    dead = []
    for page in ALL_PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append((page.name, path, anchor))
    assert dead == []


def test_the_index_lists_every_page():
    listed = re.findall(r"^\|.*", (DOCS / "README.md").read_text(), re.MULTILINE)
    assert [page.name for page in DOCS.glob("*.md") if f"]({page.name})" not in "".join(listed)] == ["README.md"]


@pages_with("toml")
def test_settings_examples_load(page, tmp_path):
    for _, code in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(code)
        variables = dict.fromkeys(re.findall(r"env:(\w+)", code), "json://127.0.0.1:9/a-value-long-enough-for-a-secret")
        assert load_settings(tmp_path / "example.toml", variables).port


@pytest.fixture(scope="module")
def default_stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("docs"), workers=None) as stack:
        yield stack


@pages_with("sh", "python")
def test_examples_run_against_a_default_install(page, default_stack, tmp_path):
    stack = default_stack
    env = clean_environment(
        KEY=stack.new_key()["key"], ADMIN_KEY=ADMIN_KEY, NATTERJACK_DATA=stack.data, NATTERJACK_PORT=stack.port
    )
    env |= stack.env | {"PATH": f"{Path(sys.executable).parent}:{env['PATH']}"}
    for language, code in blocks(page, "sh", "python"):
        code = re.sub(r"(127\.0\.0\.1|localhost):8080", f"127.0.0.1:{stack.port}", code)
        command = ["bash", "-c", STRICT_SHELL + code] if language == "sh" else [sys.executable, "-c", code]
        result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, stdin=subprocess.DEVNULL)
        assert result.returncode == 0, f"{code}\n{result.stdout[-1000:]}\n{result.stderr[-2000:]}"
