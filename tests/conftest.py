import gc
import random
import secrets
import shutil

import psycopg
import pytest

from loantide_service.database import Database
from loantide_service.settings import Settings
from tests.api import Api
from tests.postgres import postgres_server

gc.set_threshold(50_000, 20, 20)  # As the command does.


@pytest.fixture(autouse=True)
def drawn_seeds(request, monkeypatch):
    """The seeds that runs draw for themselves follow from the test's name, so a failure can be repeated."""
    monkeypatch.setattr(secrets, "randbelow", random.Random(request.node.name).randrange)


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as url:
        yield url


def new_database(server, template="template1"):
    name = f"test_{secrets.token_hex(8)}"
    with psycopg.connect(server.format("postgres"), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
    return name


def migrate(home, url=None):
    database = Database(Settings(home=home, database_url=url))
    database.migrate()
    database.close()
    return home


@pytest.fixture(scope="session")
def migrated_home(tmp_path_factory):
    return migrate(tmp_path_factory.mktemp("migrated"))


@pytest.fixture(scope="session")
def migrated_postgres(postgres, migrated_home):
    name = new_database(postgres)
    migrate(migrated_home, postgres.format(name))
    return name


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    """A new installation, once on each database. One that is to be served is a copy of a migrated one."""
    home, url, served = tmp_path / "home", None, "api" in request.fixturenames
    if request.param == "postgresql":
        server = request.getfixturevalue("postgres")
        template = request.getfixturevalue("migrated_postgres") if served else "template1"
        url = server.format(new_database(server, template))
    elif served:
        shutil.copytree(request.getfixturevalue("migrated_home"), home)
    return Settings(home=home, database_url=url)


@pytest.fixture
def api(settings):
    with Api(settings) as client:
        yield client
