"""What the audit commands do. They neither make nor migrate a database, so a reader's rights are enough."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy as sa
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from loantide.errors import counted
from loantide_service.audit import verification
from loantide_service.audit.listing import page_of_events
from loantide_service.audit.schemas import AuditFilter, VerificationOptions
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.installation.serving import load_settings
from loantide_service.database import Database, StartupError

PAGE = 5000
_ADVICE = "Check LOANTIDE_DATABASE_URL and LOANTIDE_HOME."


def list_events(**filters: str | None) -> None:
    with inputs.explained("", lambda location: f"--{location[0]}"):
        asked = AuditFilter.model_validate({**filters, "limit": PAGE})
    with _reading() as connection:
        while True:
            page = page_of_events(connection, asked)
            for event in page["items"]:
                print(json.dumps(event))
            if page["next"] is None:
                return
            asked = asked.model_copy(update={"cursor": page["next"]})


def verify(head: str | None) -> None:
    with inputs.explained("", lambda location: "--head"):
        options = VerificationOptions(head=head)
    with _reading() as connection:
        found = verification.verify(connection, options.head)
    if not found.intact:
        raise CommandError(f"The audit log is broken. {found.fault} Compare it with a backup.")
    terminal.say(f"The audit log is intact, with {counted(found.events, 'event')}. Keep its head:")
    print(found.head)


@contextmanager
def _reading() -> Iterator[sa.Connection]:
    try:
        database = Database(load_settings())
    except StartupError as error:
        raise CommandError(str(error)) from None
    if database.is_local and not Path(database.url.database or "").is_file():
        raise CommandError(f"There is no database at {database.url.database}. {_ADVICE}")
    config = Config()
    config.set_main_option("script_location", "loantide_migrations:")
    try:
        with closing(database), database.read() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
            if revision != ScriptDirectory.from_config(config).get_current_head():
                raise CommandError(
                    "The database is not of this release. If it is older, start the service once to migrate "
                    "it. If it is newer, upgrade Loantide."
                )
            yield connection
    except sa.exc.DBAPIError as error:
        cause = " ".join(str(error.orig).split())
        raise CommandError(f"The database cannot be read: {cause} {_ADVICE}") from None
