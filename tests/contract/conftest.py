import time
from types import SimpleNamespace

import httpx
import pytest

from loantide_service.access.keys import create_key
from loantide_service.cli.installation.serving import in_background
from loantide_service.context import Context
from loantide_service.settings import Settings
from tests.api import bearer
from tests.contract.walk import Walker, walk


@pytest.fixture(scope="session")
def walked(tmp_path_factory):
    """An installation after the walk, with an admin's key and every answer that it gave."""
    home = tmp_path_factory.mktemp("walked")
    context = Context(Settings(home=home))
    headers = bearer(create_key(context.database, "walker", ["admin"], by="test")["key"])
    context.close()
    with (
        in_background(Settings(home=home)) as url,
        httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=False) as client,
    ):
        while client.get("/ready").status_code != 200:
            time.sleep(0.05)
        walker = Walker(client)
        history, run = walk(walker)
    return SimpleNamespace(home=home, headers=headers, answers=walker.answers, history=history, run=run)
