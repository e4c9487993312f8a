from contextlib import closing

from playwright.sync_api import expect

from loantide_service.access.keys import create_key
from loantide_service.cli.installation.serving import in_background
from loantide_service.database import Database
from loantide_service.settings import Settings


def test_a_browser_signs_in_reads_and_signs_out(browser, tmp_path):
    settings = Settings(home=tmp_path, workers=0)
    with (
        in_background(settings) as url,
        closing(Database(settings)) as database,
        browser.new_context(base_url=url, viewport={"width": 360, "height": 700}) as context,
    ):
        secret = create_key(database, "desk", ["read"], by="test")["key"]
        tab = context.new_page()
        tab.goto("/runs")
        for given in ("lt_wrong", secret):
            tab.get_by_label("Key or token").fill(given)
            tab.get_by_role("button", name="Sign in").click()
        expect(tab.get_by_role("heading", level=1)).to_have_text("Runs", timeout=20_000)
        assert tab.evaluate("document.cookie") == ""
        assert tab.evaluate("document.documentElement.scrollWidth") <= 360
        tab.get_by_role("button", name="Sign out").click()
        tab.wait_for_url("/sign-in")
        assert tab.goto("/runs").status == 401
