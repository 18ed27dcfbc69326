import pytest

from tests.console.browser import CHROMIUM, Visitor, open_chromium
from tests.console.site import open_site
from tests.harness.accounts import Account


# Playwright's event loop counts as running while it is open, so it must close before any async test starts.
@pytest.fixture(scope="package")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    with open_chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def console_site(browser, tmp_path_factory):
    with open_site(tmp_path_factory.mktemp("console")) as site:
        yield site


@pytest.fixture
def site(console_site):
    for server in (console_site.model, console_site.media, console_site.receiver):
        server.reset()
    return console_site


@pytest.fixture
def visit(browser, site):
    """Makes visitors, and fails the test if any of them had an error in the browser's console."""
    visitors = []

    def new_visitor(stack=site.stack, **options):
        visitors.append(Visitor(browser, stack, **options))
        return visitors[-1]

    yield new_visitor
    problems = [problem for visitor in visitors for problem in visitor.problems]
    for visitor in visitors:
        visitor.context.close()
    assert problems == []


@pytest.fixture
def account(site):
    return Account(site.stack)


@pytest.fixture
def user(visit, account):
    return visit().sign_in(account.token)


@pytest.fixture
def admin(visit):
    return visit().sign_in_as_admin()
