import pytest

from tests.support.browser import AUTHENTICATION, PASSWORD, USER, chromium, settled, signed_in


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    # Far from the site, so that a time shown in the browser's zone stands out.
    with signed_in(browser, timezone_id="America/Los_Angeles") as tab:
        yield tab


@pytest.fixture(scope="module")
def start_guarded(start_module_orthanc):
    """Starts an Orthanc that asks for a password."""

    def start(conformance=None, *, config=None, **options):
        config = AUTHENTICATION | (config or {})
        orthanc = start_module_orthanc(conformance, config=config, **options)
        orthanc.auth = (USER, PASSWORD)
        return orthanc

    return start


@pytest.fixture
def show(page, orthanc):
    """Opens a view of the module's Orthanc, and waits until it has loaded."""

    def open_view(view, server=orthanc):
        page.goto("about:blank")
        page.goto(f"{server.url}/conformance/app/#/{view}")
        return settled(page)

    return open_view
