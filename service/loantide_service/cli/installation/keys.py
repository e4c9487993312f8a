"""``loantide keys``, which works on the database itself and so needs no key."""

import getpass
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from loantide_service.access import keys
from loantide_service.access.schemas import KeyRequest
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.database import Database, StartupError, now
from loantide_service.settings import Settings

_FLAGS = {"name": "NAME", "scopes": "--scope"}


def create(**fields: Any) -> None:
    with inputs.explained("", lambda at: _FLAGS.get(str(at[0])) or f"--{at[0]}".replace("_", "-")):
        asked = KeyRequest.model_validate(fields)
    with _database(_settings(), create=True) as database:
        first = not keys.list_keys(database)
        made = keys.create_key(database, **dict(asked), by=operator())
    terminal.say(made["key"], stderr=False)
    terminal.say(f"This is the key {asked.name}. Keep it now, as it cannot be shown again.")
    terminal.say(f"It is valid for {database.url.render_as_string()}.")
    if first:
        terminal.say("From now on every caller needs a key, on this machine too.")


def show() -> None:
    with _database(_settings()) as database:
        found = keys.list_keys(database)
    if not found:
        return terminal.say("There are no keys. Make one with `loantide keys create`.")
    headers = ["Name", "Status", "Scopes", "Created", "By", "Expires", "Requests a minute", "Queued runs"]
    rows = [
        [
            key["name"],
            key["status"],
            ",".join(key["scopes"]),
            f"{key['created_at']:%Y-%m-%d}",
            key["created_by"],
            f"{key['expires_at']:%Y-%m-%d %H:%M} UTC" if key["expires_at"] else "never",
            key["requests_per_minute"] or "default",
            key["max_queued_runs"] or "default",
        ]
        for key in found
    ]
    return terminal.show_table(headers, rows, left=range(6), stderr=False)


def revoke(name: str) -> None:
    with _database(_settings()) as database:
        keys.revoke_key(database, name, by=operator())
        left = any(key["status"] == "active" for key in keys.list_keys(database))
    terminal.say(f"The key {name} is revoked.")
    if not left:
        terminal.warn(["No key is active, and the service still asks for one. Create another."])


def has_keys(settings: Settings) -> bool:
    """It creates and migrates nothing."""
    with _reported(), closing(Database(settings)) as database:
        if _is_absent(database):
            return False
        with database.read() as connection:
            return sa.inspect(connection).has_table(keys.api_keys.name) and keys.any_key(connection)


@contextmanager
def borrowed_key(settings: Settings, purpose: str) -> Iterator[str | None]:
    """A key for the length of the block, if the service asks for one."""
    if not has_keys(settings):
        yield None
        return
    name, scopes = f"{purpose}-{secrets.token_hex(4)}", ["read", "score", "observe", "calibrate", "approve"]
    with _database(settings) as database:
        made = keys.create_key(database, name, scopes, by=operator(), expires_at=now() + timedelta(hours=2))
        try:
            yield made["key"]
        finally:
            keys.revoke_key(database, name, by=operator())


def _settings() -> Settings:
    with inputs.explained("", lambda location: f"LOANTIDE_{location[0]}".upper()):
        return Settings()


@contextmanager
def _database(settings: Settings, *, create: bool = False) -> Iterator[Database]:
    with _reported(), closing(Database(settings)) as database:
        if _is_absent(database) and not create:
            raise CommandError(
                f"There is no database at {database.url.database}, and so no keys. "
                "Set LOANTIDE_HOME or LOANTIDE_DATABASE_URL as the service has them."
            )
        if settings.database_url is None:
            settings.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        database.migrate()
        yield database


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except StartupError as error:
        raise CommandError(" ".join(str(error).split())) from None
    except sa.exc.OperationalError as error:
        cause = " ".join(str(error.orig).split())
        raise CommandError(f"The database cannot be used: {cause}. Check LOANTIDE_DATABASE_URL.") from None


def _is_absent(database: Database) -> bool:
    return database.is_local and not Path(str(database.url.database)).exists()


def operator() -> str:
    """The caller of a command, as the audit log names it."""
    try:
        return f"cli:{getpass.getuser()}"
    except (KeyError, OSError):  # A container's user may have no name.
        return "cli:unknown"
