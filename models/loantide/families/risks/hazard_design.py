"""One hazard's parameters and regressors: its terms, then its baseline, then any fixed effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, listed, quoted
from loantide.estimation import identification
from loantide.estimation.regressors import Regressors, add_gradients, cross_products
from loantide.families.knots.choice import choose_knots
from loantide.families.risks.lives import Lives
from loantide.families.setup import History
from loantide.spec import Spec
from loantide.terms.covariate import Reading
from loantide.terms.design import Design, build_design
from loantide.terms.fitting import Paths, fit_term, series_paths
from loantide.terms.interaction import places_of_parts
from loantide.terms.numeric import NumericEncoder

LEAST_VINTAGE_EXITS = 10
KINDS = ("default", "prepayment")


@dataclass(frozen=True)
class Dummies:
    """The baseline's pieces, or the vintages."""

    names: list[str]
    codes: Ints
    base: int

    def slots(self, first: int) -> Ints:
        """Each one's parameter, counted from ``first``. The base has -1."""
        own = np.arange(len(self.names))
        return np.where(own == self.base, -1, first + own - (own > self.base))


@dataclass(frozen=True)
class HazardDesign:
    design: Design
    paths: Paths
    names: list[str]
    places: slice
    """Of its parameters, among those of both hazards."""
    slots: list[Ints]
    """The parameter of each piece of the baseline, and of each vintage with a fixed effect."""
    regressors: Regressors
    tilt: Floats


def baseline_dummies(lives: Lives, edges: Sequence[int]) -> Dummies:
    names = [f"baseline[{age}]" for age in (0, *edges)]
    codes = np.searchsorted(np.array(edges, np.int64), lives.ages, "right")
    if empty := [
        name for name, rows in zip(names, np.bincount(codes, None, len(names)), strict=True) if not rows
    ]:
        raise InputError(
            f"No row has an age in the piece {listed(empty)}: the ages run from {lives.ages.min()} to "
            f'{lives.ages.max()}. Take an edge out of the baseline\'s "edges", or leave them to the fit.'
        )
    return Dummies(names, codes, 0)


def design_hazard(
    history: History, spec: Spec, lives: Lives, sets: Sequence[Dummies], kind: int, first: int
) -> HazardDesign:
    """``spec`` has the terms of that kind of exit, whose parameters start at ``first``."""
    panel, warnings = lives.panel, history.warnings
    if kind and panel.prepaid is not None:
        panel = replace(panel, defaults=panel.prepaid)
    paths = series_paths(spec, history.macro, history.calendar)
    design = build_design(choose_knots(spec, panel, paths, warnings), panel, paths, warnings, {})
    names, slots = list(design.names), []
    for own in sets:
        slots.append(own.slots(first + len(names)))
        names += [name for code, name in enumerate(own.names) if code != own.base]
    regressors = Regressors(
        np.ascontiguousarray(design.matrix.T[lives.order]),
        first + np.arange(len(design.names)),
        np.column_stack([places[own.codes] for places, own in zip(slots, sets, strict=True)]),
        np.ones(len(sets)),
    )
    counts, size = panel.counts[lives.order], first + len(names)
    gram = cross_products(regressors, regressors, counts, size)[first:, first:]
    # With the dummies first, the error names the term that repeats them.
    order = [0, *range(len(design.names), len(names)), *range(1, len(design.names))]
    identification.refuse_collinear([names[at] for at in order], gram[np.ix_(order, order)])

    notes: list[str] = []
    softened = identification.soften_outcomes(design, panel.counts, panel.defaults, notes)
    warnings.extend(
        own.replace("defaulted", "prepaid").replace("a default", "an exit") if kind else own for own in notes
    )
    added = (softened - panel.defaults)[lives.order]
    for own in sets:
        added += counts * _half_exits(own, lives, counts, kind)[own.codes]
    tilt = np.zeros((1, size))
    add_gradients(regressors, added, np.zeros(len(added), np.int64), tilt)
    return HazardDesign(design, paths, names, slice(first, size), slots, regressors, tilt[0, first:])


def _half_exits(dummies: Dummies, lives: Lives, counts: Floats, kind: int) -> Floats:
    """For each dummy, the exits to add to a loan-period so that its effect is finite."""
    loans = np.bincount(dummies.codes, counts)
    exits = np.array([np.bincount(dummies.codes, own) for own in lives.exits if own.any()])
    added, left = 0.5 * (exits == 0), exits.sum(axis=0)
    # Where no loan stays, the exits are lightened instead, by more than the other kind was given.
    added -= (left == loans) * (0.25 + added.sum(axis=0)) * exits / np.maximum(left, 1)
    each: Floats = added[kind] / loans
    return each


def thin_warnings(lives: Lives, pieces: Dummies) -> list[str]:
    warnings = []
    for kind, exits in zip(KINDS, lives.exits, strict=True):
        if not exits.any():
            continue
        warnings += [
            f"The piece {quoted(name)} has no {kind}. Its level is kept finite by half an exit, and means "
            'little. Take an edge out of the baseline\'s "edges".'
            for name, count in zip(pieces.names, np.bincount(pieces.codes, exits), strict=True)
            if not count
        ]
        by_vintage = zip(lives.labels, np.bincount(lives.vintages, exits), strict=False)
        if thin := [
            f"{quoted(label)} has {own:.0f}" for label, own in by_vintage if own < LEAST_VINTAGE_EXITS
        ]:
            warnings.append(
                f"A vintage needs {LEAST_VINTAGE_EXITS} {kind}s for its effect to mean much, and "
                f'{", ".join(thin)}. Merge vintages, as with a longer "cohort_months".'
            )
    return warnings


def counted_back(hazard: HazardDesign, lives: Lives, sources: Ints, back: Ints, pieces: Ints) -> Regressors:
    """How the regressors of the rows ``sources`` differed ``back`` periods before, in those ``pieces``."""
    design, rows = hazard.design, lives.order[sources]
    terms = [own.term for own in design.encoders]

    def covariates(place: int) -> Floats:
        """Shaped (2, runs): then and now."""
        encoder, values = fit_term(terms[place], lives.panel, hazard.paths, Reading())
        if not (terms[place].ages and isinstance(encoder, NumericEncoder)):
            return np.stack([values[rows]] * 2)
        aged: Floats = encoder.values(values[rows]) - np.stack([back, 0 * back])
        return aged

    columns, places = [], []
    for place, encoder in enumerate(design.encoders):
        parts = places_of_parts(encoder.term, terms)
        if any(terms[own].ages for own in parts or [place]):
            then, now = np.stack([covariates(own) for own in parts], axis=1) if parts else covariates(place)
            for name, old, new in zip(encoder.names, encoder.basis(then), encoder.basis(now), strict=True):
                places.append(design.names.index(name))
                columns.append((old.astype(float) - new) / design.scales[places[-1]])
    return Regressors(
        np.ascontiguousarray(np.array(columns).reshape(len(columns), len(rows)).T),
        hazard.places.start + np.array(places, np.int64),
        np.column_stack([hazard.slots[0][pieces], hazard.regressors.slots[sources, 0]]),
        np.array([1.0, -1.0]),
    )
