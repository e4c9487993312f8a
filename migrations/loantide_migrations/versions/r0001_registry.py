"""Datasets, models, versions, observations, factor states, runs, idempotency keys and audit events."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from loantide_migrations.guards import append_only, changed, forbid

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)
KEY = sa.String(64)


def required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def upgrade() -> None:
    _create_registry()
    _create_observations()
    _create_runs()


def _create_registry() -> None:
    op.create_table(
        "datasets",
        required("id", KEY),
        required("rows", sa.BigInteger),
        required("columns", sa.Text),
        required("warnings", sa.Text),
        required("created_at", MOMENT),
        sa.PrimaryKeyConstraint("id", name="datasets_pk"),
    )
    forbid("datasets", "UPDATE")
    op.create_table(
        "models",
        required("name", KEY),
        required("frequency", sa.String(16)),
        required("numbered", sa.Boolean),
        required("created_at", MOMENT),
        required("changed_at", MOMENT),
        sa.PrimaryKeyConstraint("name", name="models_pk"),
    )
    op.create_table(
        "versions",
        required("model", KEY),
        required("number", sa.Integer),
        required("calibration_date", sa.Date),
        required("document", sa.Text),
        sa.Column("dataset", KEY),
        required("created_by", sa.Text),
        required("created_at", MOMENT),
        sa.Column("approved_at", MOMENT),
        sa.Column("retired_at", MOMENT),
        sa.PrimaryKeyConstraint("model", "number", name="versions_pk"),
        sa.ForeignKeyConstraint(["model"], ["models.name"], "versions_models_fk"),
        sa.ForeignKeyConstraint(["dataset"], ["datasets.id"], "versions_datasets_fk"),
    )
    # Only a version's status may change: from draft to approved, and from either to retired.
    fixed = ["model", "number", "calibration_date", "document", "dataset", "created_by", "created_at"]
    final = ["OLD.retired_at IS NOT NULL", f"OLD.approved_at IS NOT NULL AND {changed('approved_at')}"]
    forbid("versions", "UPDATE", " OR ".join([*map(changed, fixed), *final]))
    forbid("versions", "DELETE")
    op.create_table(
        "audit_events",
        required("id", SERIAL),
        required("at", MOMENT),
        required("caller", sa.Text),
        required("action", sa.Text),
        required("details", sa.Text),
        sa.PrimaryKeyConstraint("id", name="audit_events_pk"),
    )
    append_only("audit_events")


def _create_observations() -> None:
    op.create_table(
        "observations",
        required("model", KEY),
        required("period", sa.Integer),
        required("revision", sa.Integer),
        required("dataset", KEY),
        sa.Column("gap_from", sa.Integer),
        required("unknown_levels", sa.Text),
        required("known_at", MOMENT),
        sa.PrimaryKeyConstraint("model", "period", "revision", name="observations_pk"),
        sa.ForeignKeyConstraint(["model"], ["models.name"], "observations_models_fk"),
        sa.ForeignKeyConstraint(["dataset"], ["datasets.id"], "observations_datasets_fk"),
    )
    append_only("observations")
    op.create_table(
        "factor_states",
        required("id", SERIAL),
        required("model", KEY),
        required("version", sa.Integer),
        required("period", sa.Integer),
        sa.Column("record", sa.Text),
        sa.Column("state", sa.Text),
        sa.Column("failure", sa.Text),
        required("known_at", MOMENT),
        sa.PrimaryKeyConstraint("id", name="factor_states_pk"),
        sa.ForeignKeyConstraint(
            ["model", "version"], ["versions.model", "versions.number"], "factor_states_versions_fk"
        ),
        sa.CheckConstraint(
            "(failure IS NULL) = (record IS NOT NULL AND state IS NOT NULL)", "factor_states_outcome"
        ),
    )
    columns = ["model", "version", "known_at", "period"]
    op.create_index(f"factor_states_{'_'.join(columns)}_ix", "factor_states", columns, unique=True)
    append_only("factor_states")


def _create_runs() -> None:
    op.create_table(
        "runs",
        required("number", SERIAL),
        required("id", sa.String(32)),
        required("kind", sa.String(32)),
        required("model", KEY),
        required("caller", sa.Text),
        required("request", sa.Text),
        required("warnings", sa.Text),
        required("status", sa.String(16)),
        required("progress", sa.Float),
        sa.Column("result", sa.Text),
        sa.Column("error", sa.Text),
        required("claims", sa.Integer),
        required("deaths", sa.Integer),
        sa.Column("lease_until", MOMENT),
        required("created_at", MOMENT),
        sa.Column("finished_at", MOMENT),
        sa.PrimaryKeyConstraint("number", name="runs_pk"),
        sa.CheckConstraint(
            "status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", "runs_status"
        ),
        sa.CheckConstraint("(status = 'succeeded') = (result IS NOT NULL)", "runs_result"),
    )
    op.create_index("runs_id_ix", "runs", ["id"], unique=True)
    op.create_index("runs_status_ix", "runs", ["status"])
    forbid("runs", "UPDATE", "OLD.status NOT IN ('queued', 'running')")
    op.create_table(
        "idempotency_keys",
        required("key", KEY),
        required("request", KEY),
        required("outcome", sa.Text),
        required("created_at", MOMENT),
        sa.PrimaryKeyConstraint("key", name="idempotency_keys_pk"),
    )
    op.create_index("idempotency_keys_created_at_ix", "idempotency_keys", ["created_at"])
