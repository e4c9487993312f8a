"""The search by AIC: each series' form, then the terms forward and backward, then the factors' recursion."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from loantide.comparison.candidates import Fitter, SharedHistory
from loantide.comparison.inflation import Inflation, as_static, inflation_of
from loantide.comparison.plan import Search
from loantide.errors import InputError, counted, listed, quoted
from loantide.families.setup import History, Passes
from loantide.spec import Spec, Value
from loantide.version import Fit

if TYPE_CHECKING:
    import pandas as pd

Stage = Literal["series", "forward", "backward", "intersection", "scaling", "order"]
Places = frozenset[int]
"""Some of the spec's terms."""

TIE = 1e-3
"""A smaller gain in AIC is within the optimiser's error, and goes to the candidate listed first."""
NOTABLE_LOSS = 2.0


class Candidate(Value):
    stage: Stage
    step: int
    """The candidates of one step competed with each other."""
    change: str
    """What sets it apart, such as `+ fico`, `- ltv` or `UNRATE.lag3`."""
    terms: tuple[str, ...]
    parameters: int | None = None
    effective_parameters: float | None = None
    """What AIC and BIC count, where rows overlap or are weighted."""
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    converged: bool = False
    chosen: bool = False
    """The search went on from it."""
    error: str | None = None
    """Why it could not be fitted."""


class Selection(Value):
    spec: Spec
    """The chosen one, ready to calibrate."""
    aic: float
    """Of the chosen spec."""
    rows: int
    """The loan-periods that every candidate was fitted on."""
    defaults: int
    first_period: str
    last_period: str
    forward: tuple[str, ...]
    """The terms that the forward search ended with."""
    backward: tuple[str, ...]
    variance_inflation: tuple[Inflation, ...]
    """Of the chosen terms."""
    candidates: tuple[Candidate, ...]
    warnings: tuple[str, ...]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each candidate."""
        import pandas as pd

        return pd.DataFrame(dict(own) | {"terms": ", ".join(own.terms)} for own in self.candidates)


def select_spec(history: History, spec: Spec, search: Search) -> Selection:
    if spec.baseline:
        raise InputError(
            f'Selection takes the logit families only, and not "{spec.family}". '
            "Calibrate each candidate, and compare their AIC or test their likelihood ratio."
        )
    return _Selector(history, spec, search).run()


class _Selector:
    def __init__(self, history: History, spec: Spec, search: Search) -> None:
        self._spec, self._search, self._warnings = spec, search, history.warnings
        self._kept, self._variants = search.kept(spec), search.variants(spec)
        self._all = frozenset(range(len(spec.terms)))
        self._table: list[Candidate] = []
        self._fits: dict[str, Fit | str] = {}

        most, progress = search.most_candidates(spec), history.passes.progress
        history = replace(history, passes=Passes(lambda _: progress(len(self._table) / most)))
        forms = [own for place, term in enumerate(spec.terms) for own in self._variants.get(place, [term])]
        settled = tuple(term for place, term in enumerate(spec.terms) if place not in self._variants)
        self._history = SharedHistory.of(history, forms)
        self._fitter = Fitter(self._history, spec.model_copy(update={"terms": settled}))

        # What the data decide is decided once, so that the candidates differ only as the table says.
        fitted = self._fitter.setup.spec
        knots = {term.name: term.knots for term in fitted.terms}
        terms = tuple(own.model_copy(update={"knots": knots.get(own.name, ())}) for own in spec.terms)
        self._spec = spec.model_copy(update={"terms": terms, "factors": fitted.factors or spec.factors})

    def run(self) -> Selection:
        for place in self._variants:
            self._choose_form(place)
        forward, backward = self._walk("forward", self._kept), self._walk("backward", self._all)
        chosen = self._intersection(forward, backward)
        if chosen.family == "gas":
            chosen = self._choose_recursion(chosen)
        if self._aic(chosen) == math.inf:
            reason = next((own.error for own in reversed(self._table) if own.error), "Try fewer terms.")
            raise InputError(f"No candidate could be fitted to convergence, so none is chosen. {reason}")

        self._warn_of_rows(chosen)
        setup, label = self._fitter.setup_of(chosen), self._history.calendar.label
        panel, warnings = setup.layout.panel, [*self._warnings, *setup.history.warnings]
        return Selection(
            spec=chosen,
            aic=self._aic(chosen),
            rows=round(panel.counts.sum()),
            defaults=round(panel.defaults.sum()),
            first_period=label(int(panel.periods[0])),
            last_period=label(int(panel.periods[-1])),
            forward=_names(self._with(forward)),
            backward=_names(self._with(backward)),
            variance_inflation=inflation_of(setup),
            candidates=tuple(self._table),
            warnings=tuple(dict.fromkeys([*warnings, *self._history.panel.table.notes])),
        )

    def _with(self, places: Iterable[int], spec: Spec | None = None) -> Spec:
        spec = spec or self._spec
        terms = tuple(spec.terms[place] for place in sorted(places))
        steps = {bool(own.macro or own.series) for own in terms if own.column}
        if spec.family == "two_step" and len(steps) < 2:
            # With the terms of only one step, the two steps are one logit.
            return as_static(spec, terms)
        return spec.model_copy(update={"terms": terms})

    def _choose_form(self, place: int) -> None:
        """Each form is tried beside all the terms that are not being searched."""
        terms, places = self._spec.terms, self._all - self._variants.keys() | {place}
        wholes = {
            own.name: self._spec.model_copy(update={"terms": (*terms[:place], own, *terms[place + 1 :])})
            for own in self._variants[place]
        }
        best = self._step("series", {name: self._with(places, own) for name, own in wholes.items()})
        if failed := [own for own in self._table[-len(wholes) :] if own.error]:
            self._warnings.append(
                f"{counted(len(failed), 'form')} of {quoted(terms[place].source)}, out of {len(wholes)}, "
                f"could not be fitted. {failed[0].error}"
            )
        self._spec = wholes[best] if best else self._spec

    def _walk(self, stage: Stage, places: Places) -> Places:
        """Take the best single move until none lowers the AIC."""
        self._step(stage, {"start": self._with(places)})
        # Backward, the last term goes first, so of two that are alike both searches keep the same.
        free = sorted(self._all - self._kept, reverse=stage == "backward")
        while True:
            moves = {
                f"{'-' if place in places else '+'} {self._spec.terms[place].name}": places ^ {place}
                for place in free
                if (place in places) == (stage == "backward") and self._has_parts(places ^ {place})
            }
            specs = {change: self._with(own) for change, own in moves.items()}
            best = self._step(stage, specs, self._aic(self._with(places)))
            if best is None:
                return places
            places = moves[best]

    def _has_parts(self, places: Places) -> bool:
        terms = [self._spec.terms[place] for place in places]
        return {part for term in terms for part in term.interaction or ()} <= {term.name for term in terms}

    def _intersection(self, forward: Places, backward: Places) -> Spec:
        both = self._with(forward & backward)
        self._step("intersection", {"in both": both})
        better = min(self._with(forward), self._with(backward), key=self._aic)
        if self._aic(both) == math.inf and self._aic(better) < math.inf:
            self._warnings.append(
                "The terms that both searches kept gave no converged fit, so the better search's are chosen."
            )
            return better
        if (loss := self._aic(both) - self._aic(better)) > NOTABLE_LOSS:
            disputed = _names(self._with(forward ^ backward))
            self._warnings.append(
                f"The searches disagree on {listed(disputed)}, and leaving them out costs {loss:,.1f} in "
                'AIC. They may stand in for each other: consider naming one in "keep".'
            )
        return both

    def _choose_recursion(self, spec: Spec) -> Spec:
        scalings = (spec.scaling, *self._search.scalings)
        specs: dict[str, Spec] = {own: spec.model_copy(update={"scaling": own}) for own in scalings}
        spec = specs.get(self._step("scaling", specs) or "", spec)
        for place, factor in enumerate(spec.factors):
            specs = {}
            for order in (factor.order, *self._search.orders):
                factors = list(spec.factors)
                factors[place] = factor.model_copy(update={"order": order})
                specs[f"{factor.name} {list(order)}"] = spec.model_copy(update={"factors": tuple(factors)})
            spec = specs.get(self._step("order", specs) or "", spec)
        return spec

    def _step(self, stage: Stage, specs: Mapping[str, Spec], to_beat: float = math.inf) -> str | None:
        """List the candidates, and name the best, if it converged and beats ``to_beat``."""
        step, first, best = self._table[-1].step + 1 if self._table else 1, len(self._table), None
        for change, spec in specs.items():
            found = self._fit(spec)
            figures = {"error": found} if isinstance(found, str) else _figures(found)
            listing = {"stage": stage, "step": step, "change": change, "terms": _names(spec)}
            self._table.append(Candidate.model_validate(listing | figures))
            if self._aic(spec) < to_beat - TIE:
                best, to_beat = change, self._aic(spec)
        if best is not None:
            place = first + list(specs).index(best)
            self._table[place] = self._table[place].model_copy(update={"chosen": True})
        return best

    def _fit(self, spec: Spec) -> Fit | str:
        """The fit, or why there is none."""
        key = spec.model_dump_json()
        if key not in self._fits:
            self._history.passes()
            try:
                self._fits[key] = self._fitter(spec)
            except InputError as error:
                self._fits[key] = str(error)
        return self._fits[key]

    def _aic(self, spec: Spec) -> float:
        found = self._fit(spec)
        return math.inf if isinstance(found, str) or not found.converged or found.aic is None else found.aic

    def _warn_of_rows(self, chosen: Spec) -> None:
        costly = (*self._history.dropping, *(term for term in self._spec.terms if term.lagged_rate))
        if unused := [term.name for term in costly if term.name not in _names(chosen)]:
            self._warnings.append(
                f"Every candidate left out the rows with no {listed(unused)}. The chosen spec does not need "
                "that, so its calibration may have more rows, and another AIC."
            )


def _names(spec: Spec) -> tuple[str, ...]:
    return tuple(term.name for term in spec.terms)


def _figures(fit: Fit) -> dict[str, object]:
    shown = {"effective_parameters", "log_likelihood", "aic", "bic", "converged"}
    return fit.model_dump(include=shown) | {"parameters": len(fit.estimates)}
