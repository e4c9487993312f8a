"""Which numbers a request gets: the version, its factor and the period."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, field_validator

from loantide import timeline
from loantide.errors import quoted
from loantide.scoring.scorer import Scorer
from loantide.spec import Value
from loantide.version import Version, written_as_date
from loantide_service.database import Database, in_utc
from loantide_service.observations import store as observed
from loantide_service.registry import store
from loantide_service.registry.store import Entry, OvertakenError, Snapshot
from loantide_service.series.store import SeriesStore
from loantide_service.web.problems import NotFoundError

Result = TypeVar("Result")
Day = Annotated[date, BeforeValidator(written_as_date)]
VersionNumber = Annotated[int, Field(ge=1, lt=2**31)]


class KnownAt(Value):
    known_at: Annotated[datetime, BeforeValidator(written_as_date)] | None = None
    """Ignores whatever was stored, approved or restated later. UTC, unless it gives its offset."""

    @field_validator("known_at", mode="before")
    @classmethod
    def _restore_plus(cls, given: Any) -> Any:
        """The + of an offset reaches us as a space if the caller did not escape it."""
        return (
            re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", given) if isinstance(given, str) else given
        )

    @field_validator("known_at")
    @classmethod
    def _in_utc(cls, given: datetime | None) -> datetime | None:
        if given and not 1 < given.year < 9999:
            raise ValueError("Its year is out of range.")
        return given and in_utc(given)


class Moments(KnownAt):
    as_of: Day | None = None
    """Takes the version calibrated on or before this date, and the observations up to it."""
    period: Annotated[str, Field(max_length=40)] | None = None
    """The first period of the horizon, whatever `as_of` says."""


class Selectors(Moments):
    version: VersionNumber | None = None
    """Takes this version, whatever its status. By default, the approved one calibrated last."""

    @property
    def key(self) -> tuple[object, ...]:
        return self.version, self.as_of, self.period, self.known_at


@dataclass(frozen=True)
class Selected:
    model: Snapshot
    entry: Entry
    track: observed.Track
    version: Version
    """In the state that was asked for."""
    shortfall: tuple[str, ...]
    """A warning, if the observations end before ``as_of``."""
    prepared: set[tuple[object, ...]] = field(default_factory=set)
    """The kinds of request that the scorer has answered, and so has its factor paths for."""

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        number, status, stale = self.entry.number, self.entry.status, self.track.stale
        warnings = [stale_warning(number, stale)] if stale else []
        if status != "approved":
            warnings.append(f"Version {number} is {'a draft' if status == 'draft' else 'retired'}.")
        return (*warnings, *self.shortfall)

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.version)

    @cached_property
    def heading(self) -> dict[str, Any]:
        """What every result says of the numbers it used."""
        return {
            "model": self.model.name,
            "version": self.entry.number,
            "calibration_date": self.entry.calibration_date,
            "period": self.version.state.period,
            "factors": self.version.state.every_factor,
            **({"series": self.version.revisions} if self.version.spec.series else {}),
        }

    @cached_property
    def headers(self) -> dict[str, str]:
        return {
            "Loantide-Version": str(self.entry.number),
            "Loantide-Period": self.version.state.period,
            "Loantide-Known-At": self.model.known_at.isoformat().replace("+00:00", "Z"),
        }


def in_force(entries: Sequence[Entry], as_of: date | None = None) -> Entry | None:
    fitting = [
        own for own in entries if own.status == "approved" and own.calibration_date <= (as_of or date.max)
    ]
    return max(fitting, key=lambda own: (own.calibration_date, own.number), default=None)


def stale_warning(number: int, reason: str) -> str:
    return f"Version {number} is stale: {reason}"


class Registry:
    """Reads models. A snapshot never changes, so what is read from one is kept."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.series = SeriesStore(database)
        self._locks = [threading.Lock() for _ in range(64)]
        self.calibrated = lru_cache(maxsize=64)(self._calibrated)
        self._select = lru_cache(maxsize=128)(self._choose)
        self._kept: dict[tuple[object, ...], tuple[int, Selected]] = {}

    def find(self, name: str) -> Snapshot | None:
        with self._database.read() as connection:
            return store.find_model(connection, name)

    def snapshot(self, name: str, known_at: datetime | None = None) -> Snapshot:
        model = self.find(name)
        if model is None or (known_at and known_at < model.created_at):
            tense = "is" if model is None else "was then"
            raise NotFoundError(f"There {tense} no model {quoted(name)}. GET /v1/models lists them.")
        return model.at(known_at)

    def changing(self, name: str, change: Callable[[], Result]) -> Result:
        """Run a change that reads the model, computes, and then calls ``stamp`` in a short transaction.

        The stamp keeps processes apart. The lock only saves this one's threads from wasted work.
        """
        with self._locks[hash(name) % len(self._locks)]:
            while True:
                try:
                    return change()
                except OvertakenError:
                    continue

    def entries(self, model: Snapshot) -> Sequence[Entry]:
        with self._database.read() as connection:
            return store.entries(connection, model)

    def entry(self, model: Snapshot, number: int) -> Entry:
        entries = self.entries(model)
        if number > len(entries):
            raise NotFoundError(
                f"Model {quoted(model.name)} has no version {number}. Its last is {len(entries)}."
            )
        return entries[number - 1]

    def track(self, model: Snapshot, number: int) -> observed.Track:
        """The version, advanced as far as the snapshot knows."""
        calibrated = self.calibrated(model.name, number)
        with self._database.read() as connection:
            return observed.read_track(connection, model, number, calibrated)

    def with_series(
        self, track: observed.Track, version: Version, period: int, known_at: datetime | None = None
    ) -> Version:
        """The version with the macro series that serve ``period``.

        Up to its first forecast it keeps those it was calibrated with, so that it scores as it does once
        exported. Later periods, and values that it lacks, come from the latest revision.
        """
        names = version.spec.series if period > track.first else timeline.lacking_series(version, period)
        stored = {name: series for name in names if (series := self.series.find(name, known_at))}
        return timeline.with_series(version, stored)

    def select(self, name: str, selectors: Selectors) -> Selected:
        generation, model = self._database.generation(), self.snapshot(name, selectors.known_at)
        selected = self._select(model, selectors.version, selectors.as_of, selectors.period)
        if generation is not None:
            if len(self._kept) >= 128:
                self._kept.clear()
            self._kept[name, *selectors.key] = generation, selected
        return selected

    def kept(self, name: str, selectors: Selectors, current: int | None) -> Selected | None:
        """What ``select`` would give at the ``current`` generation, if that is in memory."""
        key = (name, *selectors.key)
        generation, selected = self._kept.get(key, (None, None))
        if selected is None or current is None:
            return None
        if generation != current:
            # Most commits are a run's heartbeats. Reading the stamp waits for no writer.
            model = self.find(name)
            if model is None or model.at(selectors.known_at) != selected.model:
                return None
            self._kept[key] = current, selected
        return selected

    def _calibrated(self, name: str, number: int) -> Version:
        with self._database.read() as connection:
            return store.read_version(connection, name, number)

    def _choose(
        self, model: Snapshot, number: int | None, as_of: date | None, period: str | None
    ) -> Selected:
        entry = self.entry(model, number) if number else in_force(self.entries(model), as_of)
        if entry is None:
            dated = f" calibrated on or before {as_of}" if as_of else ""
            raise NotFoundError(
                f"Model {quoted(model.name)} has no approved version{dated}. Approve one, or ask for a draft "
                "or a retired one with version=."
            )
        track = self.track(model, entry.number)
        version, calendar = track.version, model.calendar
        shortfall = []
        if period is not None:
            version = timeline.at(version, calendar.parse(period))
        elif as_of and not calendar.numbered:
            following = calendar.last_ended(as_of) + 1
            if following <= version.period:
                version = timeline.at(version, following)
            else:
                shortfall.append(
                    f"No observation reaches {as_of}, so the horizon starts in {version.state.period}. "
                    f"To project the factor, ask for period={calendar.label(following)}."
                )
        version = self.with_series(track, version, version.period, model.known_at)
        return Selected(model, entry, track, version, tuple(shortfall))
