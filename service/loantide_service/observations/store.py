"""Observations and factor states. Both are append-only: a restatement adds rows that supersede others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import sqlalchemy as sa

from loantide import timeline
from loantide.version import PeriodRecord, State, Version
from loantide_service.database import Document, Moment, Serial, metadata
from loantide_service.registry.store import Snapshot

observations = sa.Table(
    "observations",
    metadata,
    sa.Column("model", sa.String(64), sa.ForeignKey("models.name"), primary_key=True),
    sa.Column("period", sa.Integer, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("dataset", sa.String(64), sa.ForeignKey("datasets.id"), nullable=False),
    sa.Column("gap_from", sa.Integer),
    sa.Column("unknown_levels", Document, nullable=False),
    sa.Column("known_at", Moment, nullable=False),
)
factor_states = sa.Table(
    "factor_states",
    metadata,
    sa.Column("id", Serial, primary_key=True),
    sa.Column("model", sa.String(64), nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("period", sa.Integer, nullable=False),
    sa.Column("record", Document),
    sa.Column("state", Document),
    sa.Column("failure", Document),
    sa.Column("known_at", Moment, nullable=False),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.number"]),
    sa.CheckConstraint(
        "(failure IS NULL) = (record IS NOT NULL AND state IS NOT NULL)", "factor_states_outcome"
    ),
    # Reads a version's path, and lets one change say only one thing of a period.
    sa.Index(None, "model", "version", "known_at", "period", unique=True),
)


@dataclass(frozen=True)
class Observation:
    period: int
    revision: int
    dataset: str
    gap_from: int | None = None
    """The periods from this one up to ``period`` may be skipped."""
    unknown_levels: dict[str, str] = field(default_factory=dict)
    known_at: datetime | None = None


@dataclass(frozen=True)
class Step:
    """What one period did to a version, or why the version cannot take it. It supersedes any later step."""

    period: int
    record: PeriodRecord | None = None
    state: State | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Track:
    """A version with the steps it has taken since its calibration."""

    calibrated: Version
    steps: tuple[Step, ...] = ()

    @property
    def first(self) -> int:
        """The first period after the calibration sample."""
        return self.calibrated.calendar.parse(self.calibrated.state.known.period)

    @property
    def coming(self) -> int:
        """The next period that it expects."""
        return self.first + sum(step.record is not None for step in self.steps)

    @property
    def stale(self) -> str | None:
        """Why it stopped following the observations, if it did."""
        return self.steps[-1].failure if self.steps else None

    @cached_property
    def version(self) -> Version:
        states = [step.state for step in self.steps if step.state]
        records = tuple(step.record for step in self.steps if step.record)
        return timeline.extended(self.calibrated, records, states[-1]) if states else self.calibrated

    def until(self, period: int) -> "Track":
        return Track(self.calibrated, tuple(step for step in self.steps if step.period < period))

    def then(self, steps: Sequence[Step]) -> "Track":
        return Track(self.calibrated, (*self.steps, *steps))


def read_track(connection: sa.Connection, model: Snapshot, number: int, calibrated: Version) -> Track:
    states = factor_states
    known = (
        (states.c.model == model.name) & (states.c.version == number) & (states.c.known_at <= model.known_at)
    )
    kept: list[sa.Row[tuple[object, ...]]] = []
    for row in connection.execute(states.select().where(known).order_by(states.c.known_at, states.c.period)):
        while kept and kept[-1].period >= row.period:
            kept.pop()
        kept.append(row)
    steps = (
        Step(row.period, PeriodRecord.model_validate(row.record), State.model_validate(row.state))
        if row.failure is None
        else Step(row.period, failure=row.failure)
        for row in kept
    )
    return Track(calibrated, tuple(steps))


def add_steps(connection: sa.Connection, name: str, number: int, steps: Sequence[Step], at: datetime) -> None:
    if steps:
        rows = [{**vars(step), "model": name, "version": number, "known_at": at} for step in steps]
        connection.execute(factor_states.insert(), rows)


def read_observations(connection: sa.Connection, model: Snapshot) -> list[Observation]:
    """Every revision, by period."""
    columns = [observations.c[name] for name in Observation.__dataclass_fields__]
    known = (observations.c.model == model.name) & (observations.c.known_at <= model.known_at)
    rows = connection.execute(sa.select(*columns).where(known).order_by("period", "revision"))
    return [Observation(*row) for row in rows]


def add_observation(connection: sa.Connection, name: str, observation: Observation, at: datetime) -> None:
    connection.execute(observations.insert().values({**vars(observation), "model": name, "known_at": at}))
