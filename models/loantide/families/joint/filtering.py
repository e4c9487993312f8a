"""The joint filter's run from a version's state. Calibration and observations both come through here."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from loantide.compiled import Floats, Ints
from loantide.errors import counted
from loantide.factors.recursion import Chains
from loantide.factors.segments import cut_segments
from loantide.families.joint.measured import Lgds, Measured
from loantide.families.joint.parameters import Joint, joint_of
from loantide.families.logit import Filtered, Logit, refuse_runaway
from loantide.families.rows import Rows
from loantide.measurements.bernoulli import DEFAULTS, EXPECTED, LOANS, OFFSET
from loantide.measurements.beta import losses_of
from loantide.measurements.joint import Path, Signals, run_filter
from loantide.measurements.slopes import THETA
from loantide.spec import Spec
from loantide.spec.measurements import LGD_SIGNAL, Lgd
from loantide.tables.panel import Panel
from loantide.terms.covariate import Reading
from loantide.terms.fitting import complete_rows
from loantide.terms.predictor import Predictor
from loantide.version import LgdPool, PeriodRecord, PoolCell, State, Version


def filter_measured(
    version: Version,
    predictor: Predictor,
    lgd_predictor: Predictor | None,
    measured: Measured,
    reading: Reading,
) -> Filtered:
    spec, known, rows, logits = version.spec, reading.unknown_levels, None, np.zeros(0)
    of_loans, of_lgd = (
        {own.column for own in terms if own.categorical} for terms in (spec.terms, spec.lgd_terms)
    )
    if measured.loans and len(measured.loans.panel):
        levels = {name: level for name, level in known.items() if name in of_loans or name not in of_lgd}
        rows = Logit(version, predictor).rows(measured.loans, replace(reading, unknown_levels=levels))
    measured = with_usable_lgds(spec, measured, reading.warnings)
    if lgd_predictor and (lgds := measured.lgds):
        levels = {name: level for name, level in known.items() if name in of_lgd}
        covariates = lgd_predictor.read(lgds.table, Reading(levels, reading.warnings, lgds.periods))
        logits = lgd_predictor.logits(covariates)
    return filter_rows(Logit(version, predictor), measured, rows, logits)


def lgd_panel(lgds: Lgds) -> Panel:
    """As the terms take rows."""
    return Panel(lgds.table, lgds.periods, lgds.counts, lgds.counts, {})


def with_usable_lgds(spec: Spec, measured: Measured, warnings: list[str]) -> Measured:
    """Without the LGDs that a term drops, and with a warning of those that the margin moves."""
    lgds, lgd = measured.lgds, spec.measurements and spec.measurements.lgd
    if not (lgds and lgd and len(lgds.values)):
        return replace(measured, lgds=None)
    kept = np.flatnonzero(complete_rows(lgd.terms, lgd_panel(lgds), {}, warnings) & (lgds.counts > 0))
    lgds = Lgds(lgds.table.take(kept), lgds.periods[kept], lgds.values[kept], lgds.counts[kept])
    low, high = (
        round(lgds.counts[own].sum()) for own in (lgds.values < lgd.width, lgds.values > 1 - lgd.width)
    )
    if low or high:
        warnings.append(
            f"A beta density holds neither 0 nor 1. Of {counted(round(lgds.counts.sum()), 'LGD')}, {low:,} "
            f"were raised to {lgd.width:g} and {high:,} lowered to {1 - lgd.width:g}."
        )
    return replace(measured, lgds=lgds if len(kept) else None)


def starts_of(periods: Ints, measured: Measured) -> Ints:
    """Each period's first row, and last the number of rows."""
    return np.searchsorted(periods, np.arange(measured.first, measured.last + 2))


def filter_rows(logit: Logit, measured: Measured, rows: Rows | None, lgd_logits: Floats) -> Filtered:
    """``rows`` and ``lgd_logits`` hold the log-odds before any factor."""
    version, state = logit.version, logit.version.state.known
    joint, chains = joint_of(version), Chains(version.spec, [own.name for own in version.spec.factors])
    signals = _signals(version, joint, measured, rows, lgd_logits)
    start = np.array([state.factors[name] for name in chains.names], float)
    path = run_filter(chains.dynamics(version.dynamics), joint.loadings, signals, start, measured.periods)
    refuse_runaway(path.factors)
    totals = path.loans if joint.measurements.defaults else _firm_totals(signals, path)
    pools = _loan_pools(logit, measured, rows, signals, path)
    lgd_pools, mean_lgds = _lgd_pools(measured, signals, path, totals[:, DEFAULTS])
    classes = list(joint.measurements.ratings.classes) if joint.measurements.ratings else []
    names = [*(own.name for own in joint.measurements.macro), LGD_SIGNAL]

    records, current = [], State(**state.own_fields)
    for at, period in enumerate(range(measured.first, measured.last + 1)):
        values = [*(measured.macro[at] if len(names) > 1 else ()), mean_lgds[at]]
        seen: dict[str, Any] = {
            "measured": {name: own for name, own in zip(names, values, strict=True) if not np.isnan(own)},
            "rerated": measured.rerated[at] if measured.rerated else None,
        }
        if rows:
            records.append(rows.record(current, period, totals[at], **seen))
        else:
            seen |= {"loans": round(totals[at, LOANS]), "defaults": round(totals[at, DEFAULTS])}
            records.append(PeriodRecord(**current.own_fields, **seen, expected_defaults=totals[at, EXPECTED]))
        rated = bool(classes) and (measured.firms[at].any() or measured.moves[at].any())
        current = State(
            period=version.calendar.label(period + 1),
            factors=chains.values(path.factors[at + 1]),
            pool=pools[at + 1],
            firms=dict(zip(classes, measured.firms[at].tolist(), strict=True)) if rated else current.firms,
            lgd_pool=lgd_pools.get(at, current.lgd_pool),
        )
    return Filtered(tuple(records), current, totals)


def _signals(
    version: Version, joint: Joint, measured: Measured, rows: Rows | None, logits: Floats
) -> Signals:
    own, parameters, signals = joint.measurements, version.parameters, Signals()
    nothing = np.zeros(measured.periods + 1, np.int64)
    if own.macro:
        means, sds = np.array([(each.mean, each.sd) for each in own.macro], float).T
        macro = np.ascontiguousarray((measured.macro - means) / sds)
        signals = signals._replace(macro=macro, macro_shapes=joint.macro)
    if rows:
        panel, starts = rows.layout.panel, starts_of(rows.layout.panel.periods, measured)
        signals = signals._replace(
            loan_starts=starts, odds=np.exp(rows.logits), counts=panel.counts, defaults=panel.defaults
        )
    elif own.defaults:
        signals = signals._replace(loan_starts=nothing)
    if own.ratings:
        cutoffs = np.tile(joint.cutoffs, (measured.periods, 1, 1))
        for label, special_ones in parameters.dummy_cutoffs.items():
            if 0 <= (at := version.calendar.parse(label) - measured.first) < measured.periods:
                cutoffs[at] = [special_ones[name] for name in own.ratings.classes]
        signals = signals._replace(moves=np.ascontiguousarray(measured.moves, float), cutoffs=cutoffs)
    if not (parameters.lgd and (lgds := measured.lgds)):
        return signals._replace(loss_starts=nothing)
    return signals._replace(
        loss_starts=starts_of(lgds.periods, measured),
        losses=losses_of(lgds.values, lgds.counts, (own.lgd or Lgd()).width),
        loss_logits=logits,
        precision=parameters.lgd.precision,
    )


def _firm_totals(signals: Signals, path: Path) -> Floats:
    totals, first, classes = np.zeros_like(path.loans), len(signals.macro_shapes), signals.moves.shape[1]
    if classes:
        firms = signals.moves.sum(axis=2)
        chances = special.expit(path.readings[:, first : first + classes, THETA] - signals.cutoffs[:, :, -1])
        totals[:, LOANS], totals[:, DEFAULTS] = firms.sum(axis=1), signals.moves[:, :, -1].sum(axis=1)
        totals[:, EXPECTED] = (firms * chances).sum(axis=1)
    return totals


def _loan_pools(
    logit: Logit, measured: Measured, rows: Rows | None, signals: Signals, path: Path
) -> list[tuple[PoolCell, ...]]:
    if rows is None:
        return [logit.version.state.known.pool] * (measured.periods + 1)
    members = np.zeros((1, 1), np.int64)
    segments = cut_segments(rows.layout.panel.periods, None, members, measured.first, measured.last)
    return logit.pools(rows, segments, signals.odds, path.loans[segments.periods, OFFSET])


def _lgd_pools(
    measured: Measured, signals: Signals, path: Path, defaults: Floats
) -> tuple[dict[int, LgdPool], Floats]:
    """The pool of each period that has LGDs, and every period's mean LGD or NaN."""
    if not (lgds := measured.lgds):
        return {}, np.full(measured.periods, np.nan)
    places, thetas = lgds.periods - measured.first, path.readings[:, -1, THETA]
    counts, actual, expected = (
        np.bincount(places, lgds.counts * own, measured.periods)
        for own in (1.0, lgds.values, special.expit(signals.loss_logits + thetas[places]))
    )
    counts = np.where(counts > 0, counts, np.nan)
    logits = special.logit(np.clip(expected / counts, 1e-12, 1 - 1e-12)) - thetas
    shares = counts / np.maximum(defaults, counts)
    pools = {at: LgdPool(logit=logits[at], share=shares[at]) for at in np.unique(places).tolist()}
    return pools, actual / counts
