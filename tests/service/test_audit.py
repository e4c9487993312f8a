import errno
import hashlib
import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from typer.testing import CliRunner

from loantide.version import Version
from loantide_service import audit
from loantide_service.audit import verification
from loantide_service.audit.listing import page_of_events
from loantide_service.audit.schemas import AuditFilter
from loantide_service.audit.store import hash_of
from loantide_service.audit.verification import verify
from loantide_service.cli.commands import app
from loantide_service.cli.installation import audit as audit_command
from loantide_service.database import Database, now
from loantide_service.registry import store
from tests.api import Api
from tests.data import BY_HAND_LOANS, BY_HAND_VERSION
from tests.manual import examples

on_sqlite = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
on_postgres = pytest.mark.parametrize("settings", ["postgresql"], indirect=True)


@pytest.fixture
def database(settings):
    settings.home.mkdir(exist_ok=True)
    with closing(Database(settings)) as opened:
        yield opened


def verified(database, head=None):
    with database.read() as connection:
        return verify(connection, head)


def as_the_docs_recompute(events, folder, monkeypatch):
    (script,) = examples("audit.md", "python")
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    monkeypatch.chdir(folder)
    exec(script, names := {})
    return names["head"]


def drop_triggers(connection):
    for name in ("audit_events", "versions"):
        where = f" ON {name}" if connection.dialect.name == "postgresql" else ""
        for operation in ("update", "delete"):
            connection.exec_driver_sql(f"DROP TRIGGER {name}_no_{operation}{where}")


def test_events_are_filtered_paged_and_recomputable(api, tmp_path, monkeypatch):
    api.publish(model="a_b")
    api.publish(model="axb", approve=False)
    api.observe(BY_HAND_LOANS, model="a_b")
    with api.app.state.context.database.write() as connection:
        at = now().replace(year=2999, microsecond=0)
        audit.record(connection, at, "oidc:zoë", "versionless.odd", z='"\\\n\u2028😀', a={"b": at, "a": None})
    events = api.read("/v1/audit-events")["items"]
    checked = api.read("/v1/audit-events/verification")
    assert (checked["intact"], checked["events"]) == (True, 6)
    assert as_the_docs_recompute(events, tmp_path, monkeypatch) == checked["head"]

    def ids(**query):
        return [event["id"] for event in api.read("/v1/audit-events", **query)["items"]]

    assert ids(model="a_b") == [1, 2, 5]
    assert ids(action="version") == [1, 2, 3]
    assert ids(action="version.created", model="axb") == [3]
    assert ids(caller="oidc:zoë") == ids(since="2999-01-01") == [6]
    assert ids(since=events[2]["at"], before=events[5]["at"]) == [3, 4, 5]
    assert ids(limit=2, cursor=api.read("/v1/audit-events", limit=2)["next"]) == [3, 4]
    for wrong in [{"since": "2024"}, {"since": "0001-01-01T00:00+05:00"}, {"caller": "\0"}, {"cursor": "x"}]:
        api.read("/v1/audit-events", 422, **wrong)
    api.read("/v1/audit-events/verification", 422, head="12")


TAMPERINGS = [
    ("UPDATE audit_events SET caller = 'x' WHERE id >= 2", 2, "does not match"),
    ("UPDATE audit_events SET at = '2001-01-01 00:00:00' WHERE id = 3", 3, "does not match"),
    ("UPDATE audit_events SET details = '{' WHERE id = 4", 4, "does not match"),
    ("""UPDATE audit_events SET details = '{"model":"x",' || substr(details, 2)""", 1, "does not match"),
    ("DELETE FROM audit_events WHERE id = 1", 1, "is missing"),
    ("DELETE FROM audit_events WHERE id = 3", 3, "is missing"),
    ("DELETE FROM audit_events WHERE id = 4", None, "was retired, and no event"),
    ("UPDATE versions SET document = replace(document, 'fico', 'ltv')", 1, "another document"),
    ("UPDATE versions SET created_by = 'x' WHERE number = 2", 3, "another created_by"),
    ("UPDATE versions SET approved_by = 'x'", 2, "another approved_by"),
    ("UPDATE versions SET retired_at = NULL", 4, "another retired_at"),
    ("UPDATE versions SET approved_at = created_at", None, "was approved, and no event"),
    ("DELETE FROM versions WHERE number = 2", 3, "is missing"),
]


def test_verification_names_the_first_fault(api, database, monkeypatch):
    monkeypatch.setattr(verification, "BATCH", 3)
    api.publish()
    api.publish(approve=False)
    api.call("/v1/models/m/versions/2/retirement")
    unreadable = "'never'" if database.is_local else "'infinity'"
    cases = [*TAMPERINGS, (f"UPDATE audit_events SET at = {unreadable} WHERE id = 2", 2, "does not match")]
    for statement, event, fault in cases:
        with database.write() as connection:
            drop_triggers(connection)
            connection.exec_driver_sql(statement)
            found = verify(connection)
            connection.rollback()
        assert (found.intact, found.broken_at) == (False, event), statement
        assert fault in found.fault
    assert verified(database).intact


@on_sqlite
def test_an_earlier_head_shows_a_log_cut_short_or_rewritten(database):
    database.migrate()
    heads = [verified(database).head]
    for number in range(3):
        with database.write() as connection:
            audit.record(connection, now(), "a", "run.queued", run=number)
        heads.append(verified(database).head)
    assert all(verified(database, head).intact for head in heads)
    events = audit.audit_events
    with database.write() as connection:
        drop_triggers(connection)
        forged = {
            **connection.execute(events.select().where(events.c.id == 2)).one()._asdict(),
            "caller": "b",
        }
        connection.execute(events.update().where(events.c.id == 2).values(caller="b", hash=hash_of(forged)))
        assert verify(connection).broken_at == 3
        connection.execute(events.delete().where(events.c.id == 3))
    assert [verified(database, head).intact for head in (None, *heads)] == [True, True, True, False, False]


def test_a_change_and_its_event_commit_together_or_not_at_all(database, monkeypatch):
    database.migrate()
    calendar = Version.parse(BY_HAND_VERSION).calendar

    def change(name, then=lambda: None):
        with database.write() as connection:
            audit.record(connection, store.create_model(connection, name, calendar), "a", "model.created")
            then()

    def fail(*_):
        raise OSError(errno.ENOSPC, "full")

    with pytest.raises(OSError, match="full"):
        change("undone", fail)
    with monkeypatch.context() as patch:
        patch.setattr(audit.store, "hash_of", fail)
        with pytest.raises(OSError, match="full"):
            change("unrecorded")
    change("kept")
    with database.read() as connection:
        assert connection.execute(sa.select(store.models.c.name)).scalars().all() == ["kept"]
    assert verified(database).events == 1


@on_postgres
def test_many_writers_make_one_chain_whatever_the_order_of_their_locks(database, settings):
    database.migrate()
    together = threading.Barrier(6)

    def write(seed):
        draw, kept = random.Random(seed), 0
        with closing(Database(settings)) as own:
            together.wait()
            for _ in range(20):
                with own.write() as connection:
                    steps = [store.lock_models, *[lambda c: audit.record(c, now(), str(seed), "a.b")] * 2]
                    for step in draw.sample(steps, draw.choice([1, 3])):
                        step(connection)
                    audit.record(connection, now(), str(seed), "a.last")
                    if draw.random() < 0.2:
                        connection.rollback()
                    else:
                        kept += 1
                assert kept % 5 or verified(own).intact
        return kept

    with ThreadPoolExecutor(6) as pool:
        kept = sum(pool.map(write, range(6)))
    with database.read() as connection:
        assert len(page_of_events(connection, AuditFilter(action="a.last", limit=999))["items"]) == kept
    assert verified(database).intact
    with pytest.raises(sa.exc.IntegrityError), database.write() as connection:
        connection.exec_driver_sql("TRUNCATE audit_events")


def test_the_migration_chains_old_events_and_seals_old_versions(database, settings, tmp_path, monkeypatch):
    config, at, version = Config(), now(), Version.parse(BY_HAND_VERSION)
    config.set_main_option("script_location", "loantide_migrations:")
    document = version.model_dump_json()
    with database.write() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0004")
        store.create_model(connection, "m", version.calendar)
        row = {"model": "m", "number": 1, "calibration_date": version.calibration_date, "document": document}
        times = dict.fromkeys(["created_at", "approved_at", "retired_at"], at)
        connection.execute(store.versions.insert().values(**row, **times, created_by="zoë"))
        for number, caller, change in [(1, "zoë", "created"), (4, "b", "approved"), (9, "c", "retired")]:
            old = {"id": number, "at": at, "caller": caller, "details": {"version": 1, "model": "m"}}
            connection.execute(audit.audit_events.insert().values(**old, action=f"version.{change}"))
    with Api(settings) as api:
        assert api.read("/v1/models/m/versions/1")["approved_by"] == "b"
        api.publish(approve=False)
        events = api.read("/v1/audit-events")["items"]
    assert [event["caller"] for event in events] == ["zoë", "b", "c", "migration", "anonymous"]
    assert events[3]["details"]["digest"] == hashlib.sha256(document.encode()).hexdigest()
    found = verified(database)
    assert (found.intact, found.head) == (True, as_the_docs_recompute(events, tmp_path, monkeypatch))


@on_sqlite
def test_the_commands_list_and_verify_and_make_no_database(settings, database, monkeypatch):
    def run(*arguments, status=0):
        names = {"LOANTIDE_HOME": str(settings.home), "LOANTIDE_DATABASE_URL": None}
        result = CliRunner().invoke(app, ["audit", *arguments], env=names, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result.stderr if status else result.stdout

    assert "There is no database" in run("verify", status=1)
    assert not list(settings.home.iterdir())
    database.migrate()
    with database.write() as connection:
        for caller in "aabaa":
            audit.record(connection, now(), caller, "run.queued")
    monkeypatch.setattr(audit_command, "PAGE", 3)
    events = [json.loads(line) for line in run("list", "--caller", "a").splitlines()]
    assert [event["id"] for event in events] == [1, 2, 4, 5]
    assert run("verify", "--head", events[0]["hash"].upper()) == events[-1]["hash"] + "\n"
    assert "cut short" in run("verify", "--head", "f" * 64, status=1)
    assert "--since: Write a date" in run("list", "--since", "May", status=1)
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    assert "not of this release" in run("list", status=1)
