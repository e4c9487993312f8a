"""One service on loopback, filled with synthetic models and runs, and one browser."""

import os
import shutil
from dataclasses import dataclass, field

import httpx
import pytest
from playwright.sync_api import sync_playwright

from loantide_service.cli.installation.serving import in_background
from loantide_service.database import Database
from loantide_service.settings import Settings
from tests.pages.site import Site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    settings = Settings(home=tmp_path_factory.mktemp("home"))
    with in_background(settings) as url, httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
        database = Database(settings)
        try:
            yield Site(client, database)
        finally:
            database.close()


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium")
    if path is None:
        end = pytest.fail if os.environ.get("LOANTIDE_TEST_REQUIRE_BROWSER") else pytest.skip
        end("Chromium is absent. Install it so that `chromium` is on the PATH.")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path)
        yield launched
        launched.close()


@dataclass
class Seen:
    strays: list = field(default_factory=list)
    """Requests to another origin."""
    errors: list = field(default_factory=list)


@pytest.fixture
def tab(browser, site):
    """A phone's. A test fails if the tab asks another origin for anything, or logs an error."""
    context = browser.new_context(base_url=site.url, viewport={"width": 390, "height": 844})
    page, seen = context.new_page(), Seen()
    page.set_default_timeout(120_000)  # A joint model's first page may wait for its kernels to compile.
    page.on(
        "request", lambda own: own.url.startswith((f"{site.url}/", "data:")) or seen.strays.append(own.url)
    )
    page.on("console", lambda own: own.type in ("error", "warning") and seen.errors.append(own.text))
    page.on("pageerror", lambda own: seen.errors.append(str(own)))
    yield page
    context.close()
    assert seen == Seen()
