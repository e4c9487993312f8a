import pytest

from loantide_service.cli.installation.serving import in_background
from loantide_service.settings import Settings


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def url(home):
    with in_background(Settings(home=home)) as url:
        yield url


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between tries, which are noted and not slept."""
    noted = []
    monkeypatch.setattr("loantide_client._connection.sleep", noted.append)
    return noted
