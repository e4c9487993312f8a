"""Triggers that keep stored rows as they are, whichever program connects."""

from alembic import op


def forbid(table: str, operation: str, when: str = "TRUE") -> None:
    """Refuse an UPDATE or a DELETE of the rows for which the SQL condition ``when`` holds."""
    name = f"{table}_no_{operation.lower()}"
    head = f"CREATE TRIGGER {name} BEFORE {operation} ON {table} FOR EACH ROW WHEN ({when})"
    if op.get_bind().dialect.name == "sqlite":
        op.execute(f"{head} BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END")
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        "RAISE integrity_constraint_violation USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
    )
    op.execute(f"{head} EXECUTE FUNCTION refuse_change()")


def append_only(table: str) -> None:
    forbid(table, "UPDATE")
    forbid(table, "DELETE")


def changed(column: str) -> str:
    """The condition that an update alters ``column``."""
    differs = "IS NOT" if op.get_bind().dialect.name == "sqlite" else "IS DISTINCT FROM"
    return f"OLD.{column} {differs} NEW.{column}"
