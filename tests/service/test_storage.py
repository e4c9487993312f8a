import hashlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from loantide_service.app import create_app
from loantide_service.database import StartupError, metadata
from loantide_service.settings import Settings
from tests.api import Api
from tests.data import BY_HAND_LOANS


def test_the_migrations_give_the_tables_that_the_code_expects(api):
    with api.app.state.context.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_the_database_itself_refuses_to_rewrite_the_past(api):
    api.publish()
    api.observe(BY_HAND_LOANS)
    database = api.app.state.context.database
    for statement in [
        "UPDATE versions SET document = '{}'",
        "UPDATE versions SET approved_at = NULL",
        "UPDATE observations SET period = 1",
        "DELETE FROM factor_states",
        "DELETE FROM audit_events",
        "DELETE FROM datasets",
    ]:
        with pytest.raises(sa.exc.IntegrityError), database.write() as connection:
            connection.exec_driver_sql(statement)
    with database.read() as connection:
        actions = connection.exec_driver_sql("SELECT action FROM audit_events ORDER BY id").scalars().all()
    assert actions == ["version.created", "version.approved", "dataset.stored", "observation.stored"]


def test_a_newer_database_is_refused(api, settings):
    with api.app.state.context.database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StartupError, match="newer"):
        create_app(settings)


def test_processes_that_start_together_migrate_once(settings):
    environment = {
        **os.environ,
        "LOANTIDE_HOME": str(settings.home),
        "LOANTIDE_DATABASE_URL": settings.database_url or "",
    }
    program = (
        "import sys; from loantide_service import database, settings; home = settings.Settings();"
        "home.home.mkdir(exist_ok=True); database.Database(home).migrate()"
    )
    with ThreadPoolExecutor(3) as pool:
        ends = pool.map(lambda _: subprocess.run([sys.executable, "-c", program], env=environment), range(3))
    assert [end.returncode for end in ends] == [0] * 3


@pytest.mark.parametrize(
    "url", ["nonsense", "mysql://user:secret@/db", "sqlite://", "postgresql://u:secret@/db?host={}"]
)
def test_an_unusable_database_stops_the_start_without_showing_its_password(tmp_path, url):
    with pytest.raises(StartupError, match="LOANTIDE_DATABASE_URL") as caught:
        create_app(Settings(home=tmp_path, database_url=url.format(tmp_path)))
    assert "secret" not in str(caught.value)


def test_a_dataset_is_a_parquet_file_named_by_its_hash(api, settings):
    stored = api.call("/v1/datasets", "loan,fico\n007,700\n", 201)
    assert (stored["rows"], stored["columns"]) == (1, ["loan", "fico"])
    assert (
        api.call("/v1/datasets", "loan,fico\n007,700\n", 201)
        == api.read(f"/v1/datasets/{stored['id']}")
        == stored
    )
    (file,) = (settings.home / "datasets").iterdir()
    assert hashlib.sha256(file.read_bytes()).hexdigest() == stored["id"]
    assert pd.read_parquet(file).loan.tolist() == ["007"]


def test_datasets_can_live_at_any_fsspec_url(tmp_path):
    with Api(Settings(home=tmp_path, datasets_url=f"memory://{tmp_path.name}")) as api:
        api.publish()
        assert api.score({"dataset": api.upload(BY_HAND_LOANS)}) == api.score(BY_HAND_LOANS)
    assert not (tmp_path / "datasets").exists()


def test_the_service_becomes_ready_and_serves_its_own_docs(api):
    assert api.read("/health")["status"] == "ok"
    while (answer := api.get("/ready")).status_code == 503:
        time.sleep(0.05)
    assert answer.status_code == 200
    assert "https://" not in api.get("/docs").text
