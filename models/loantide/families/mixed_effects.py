"""The logit with a normal random intercept, whose effects are learnt as the periods pass."""

import numpy as np
from scipy import special

from loantide.compiled import Floats
from loantide.errors import InputError
from loantide.estimation.quadrature import conditional_mode
from loantide.factors.recursion import Chains
from loantide.families.logit import Filtered, Logit, refuse_runaway
from loantide.families.rows import Rows
from loantide.measurements.bernoulli import DEFAULTS, EXPECTED, INFORMATION, LOANS, SKEW
from loantide.periods import MONTHS
from loantide.spec import Spec
from loantide.version import Evidence, State, Version

BIN_WIDTH = 0.25
FURTHEST_LOGIT = 40.0
"""Evidence is held within ± this, where a chance is 0 or 1 to rounding."""
NO_EVIDENCE = Evidence(logits=(), loans=(), defaults=0.0)


def span_periods(spec: Spec) -> int | None:
    """How many periods share an effect, or None if effects belong to groups of loans."""
    factor, months = spec.factors[0], MONTHS[spec.frequency]
    if factor.by is not None:
        return None
    if (factor.cohort_months or 0) % months:
        raise InputError(f'The model is {spec.frequency}, so "cohort_months" must be a multiple of {months}.')
    return (factor.cohort_months or months) // months


class MixedEffects(Logit):
    """A chain holds a conditional mode: of the last completed span, or of all that a group has shown."""

    def __init__(self, version: Version) -> None:
        super().__init__(version)
        self._span, self._sd = span_periods(version.spec), version.parameters.effect_sd or 0.0

    def filter(self, rows: Rows) -> Filtered:
        layout, known, label = rows.layout, self.version.state.known, self.version.calendar.label
        segments = layout.segments(Chains(self.version.spec, known.factors, layout.cells))
        effects, evidence = dict(known.factors), dict(known.evidence)
        state = State(**known.own_fields)
        records, totals = [], np.zeros((layout.periods, SKEW + 1))
        for at, period in enumerate(range(layout.first, layout.last + 1)):
            for segment in range(*segments.firsts[at : at + 2]):
                own, chain = (
                    slice(*segments.starts[segment : segment + 2]),
                    layout.cells[segments.cells[segment]][0],
                )
                logits, counts = rows.logits[own], layout.panel.counts[own]
                defaults, effect = float(layout.panel.defaults[own].sum()), effects.get(chain, 0.0)
                chances = special.expit(logits + effect)
                expected = counts * chances
                seen = counts.sum(), defaults, expected.sum(), (expected * (1 - chances)).sum()
                totals[at, [LOANS, DEFAULTS, EXPECTED, INFORMATION]] += seen
                evidence[chain] = _added(evidence.get(chain) or self._prior(effect), logits, counts, defaults)
                if self._span is None:
                    effects[chain] = self._mode(evidence[chain])
            if self._span and (period + 1) % self._span == 0:
                # A span without rows leaves the effect of the one before it.
                effects = {
                    name: self._mode(evidence[name]) if name in evidence else value
                    for name, value in effects.items()
                }
                evidence = {}
            records.append(rows.record(state, period, totals[at]))
            state = State(period=label(period + 1), factors=effects, evidence=evidence)
        return Filtered(tuple(records), state, totals)

    def _mode(self, evidence: Evidence) -> float:
        odds = np.exp(np.clip(np.array(evidence.logits, float), -FURTHEST_LOGIT, FURTHEST_LOGIT))
        mode = (
            self._sd * conditional_mode(odds, np.array(evidence.loans, float), evidence.defaults, self._sd)[0]
        )
        refuse_runaway(mode)
        return mode

    def _prior(self, effect: float) -> Evidence:
        """A group imported without its evidence has its prior centred on its effect u.

        That is the same as u / σ² more defaults than expected, on loans whose outcome was certain.
        """
        if self._span or not effect or self._sd < 1e-6:
            return NO_EVIDENCE
        excess = effect / self._sd**2
        if excess > 0:
            return Evidence(logits=(-FURTHEST_LOGIT,), loans=(excess,), defaults=excess)
        return Evidence(logits=(FURTHEST_LOGIT,), loans=(-excess,), defaults=0.0)


def _added(evidence: Evidence, logits: Floats, counts: Floats, defaults: float) -> Evidence:
    """With more rows. A bin's logit is the one that gives its rows' expected defaults before any effect."""
    logits = np.clip(np.concatenate([evidence.logits, logits]), -FURTHEST_LOGIT, FURTHEST_LOGIT)
    counts, odds = np.concatenate([evidence.loans, counts]), np.exp(logits)
    bins = ((logits + FURTHEST_LOGIT) / BIN_WIDTH).astype(np.int64)
    surviving = counts / (1 + odds)
    loans, survivors, expected = (np.bincount(bins, own) for own in (counts, surviving, surviving * odds))
    filled = survivors > 0
    return Evidence(
        logits=np.log(expected[filled] / survivors[filled]).round(8).tolist(),
        loans=loans[filled].tolist(),
        defaults=evidence.defaults + defaults,
    )
