"""From the joint model's estimates to a version: the filter's run through the history."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from loantide.compiled import Floats
from loantide.families.assembly import sampling_noise, with_path_statistics
from loantide.families.joint.family import MixedMeasurement
from loantide.families.joint.filtering import filter_rows
from loantide.families.joint.sample import JointSample
from loantide.families.logit import Filtered
from loantide.families.rows import Rows
from loantide.measurements.bernoulli import DEFAULTS, LOANS
from loantide.spec.measurements import DEFAULT_SIGNAL, LGD_SIGNAL
from loantide.terms.effects import MOST_LOGIT
from loantide.version import Fit, Parameters, PeriodRecord, State, Version

NOTABLE_LGD_GAP = 0.03


def assemble_joint(sample: JointSample, fitted: Floats, fit: Fit) -> Version:
    spec, occasion, measured = sample.spec, sample.occasion, sample.measured
    own = {name: fitted[span] for name, span in zip(sample.parts, sample.likelihood(spec).spans, strict=True)}
    parameters, factors = _parameters(sample, fitted, own), [factor.name for factor in spec.factors]
    version = Version(
        calibration_date=occasion.calibration_date,
        spec=spec,
        parameters=parameters,
        state=State(period=occasion.calendar.label(measured.first), factors=dict.fromkeys(factors, 0.0)),
        macro=occasion.macro,
    )
    rows, noise, warnings = None, 0.0, list(fit.warnings)
    if loans := sample.loans:
        logits = np.minimum(loans.sample.logits(own[DEFAULT_SIGNAL]), MOST_LOGIT)
        rows = Rows(
            replace(loans.layout, cells=[tuple(factors)]),
            logits,
            loans.design.common_values(loans.layout.panel.periods),
        )
        noise = sampling_noise(spec, rows, warnings)
    lgd_logits = own[LGD_SIGNAL][:-1] @ sample.lgd_design.matrix if sample.lgd_design else np.zeros(0)
    filtered = filter_rows(MixedMeasurement(version), measured, rows, lgd_logits)
    _warn_of_lgd_gap(sample, parameters, filtered, lgd_logits, warnings)

    dispersion = ("estimate" if spec.dispersion is None else spec.dispersion) if loans else 0.0
    if spec.dispersion and not loans:
        warnings.append('"dispersion" is that of loan defaults, which are not measured, so it is 0.')
    settled, totals = spec.model_copy(update={"dispersion": dispersion}), filtered.totals.sum(axis=0)
    counts = {"rows": round(totals[LOANS]), "defaults": round(totals[DEFAULTS])}
    return version.model_copy(
        update={
            "parameters": with_path_statistics(parameters, settled, filtered, noise),
            "state": filtered.state,
            "history": _with_first_pools(filtered),
            "fit": fit.model_copy(update={**counts, "warnings": tuple(warnings)}),
        }
    )


def _parameters(sample: JointSample, fitted: Floats, own: dict[str, Floats]) -> Parameters:
    spec, likelihood = sample.spec, sample.likelihood(sample.spec)
    values = {name: part.signal.reported(own[name])[0].tolist() for name, part in sample.parts.items()}
    names, shape = [factor.name for factor in spec.factors], ("intercept", "variance", "degrees_of_freedom")
    dynamics = zip(names, fitted[likelihood.a], fitted[likelihood.b], strict=True)
    loadings = zip(sample.parts, likelihood.loadings(fitted).tolist(), strict=True)
    fields: dict[str, Any] = {
        "factors": {name: {"a": [a], "b": [b]} for name, a, b in dynamics},
        "loadings": {signal: dict(zip(names, row, strict=True)) for signal, row in loadings},
        "macro": {term.name: dict(zip(shape, values[term.name], strict=False)) for term in spec.macro_terms},
        "cutoffs": {},
        "dummy_cutoffs": {},
    }
    if sample.loans:
        design = sample.loans.design
        fields["coefficients"] = dict(zip(design.names, values[DEFAULT_SIGNAL], strict=True))
        effects = dict(zip(design.names, (values[DEFAULT_SIGNAL] * design.means).tolist(), strict=True))
        fields["term_means"] = {
            encoder.term.name: sum(effects[name] for name in encoder.names) for encoder in design.encoders
        }
    if spec.measurements and (ratings := spec.measurements.ratings):
        sets = {
            name: np.reshape(values[signal], (-1, len(ratings.classes))).tolist()
            for name, signal in zip(ratings.classes, ratings.signals, strict=True)
        }
        fields["cutoffs"] = {name: cutoffs[0] for name, cutoffs in sets.items()}
        for name, labels in sample.dummies.items():
            for label, cutoffs in zip(labels, sets[name][1:], strict=True):
                fields["dummy_cutoffs"].setdefault(label, dict(fields["cutoffs"]))[name] = cutoffs
    if sample.lgd_design:
        *slopes, precision = values[LGD_SIGNAL]
        coefficients = dict(zip(sample.lgd_design.names, slopes, strict=True))
        fields["lgd"] = {"coefficients": coefficients, "precision": precision}
    return Parameters.model_validate(fields)


def _with_first_pools(filtered: Filtered) -> tuple[PeriodRecord, ...]:
    """The first periods have seen no pool yet, so they borrow the first that there is."""
    states = (*filtered.records, filtered.state)
    first = {
        name: seen
        for name in ("pool", "firms", "lgd_pool")
        if (seen := next((getattr(own, name) for own in states if getattr(own, name)), None))
    }
    return tuple(
        own.model_copy(update={name: seen for name, seen in first.items() if not getattr(own, name)})
        for own in filtered.records
    )


def _warn_of_lgd_gap(
    sample: JointSample, parameters: Parameters, filtered: Filtered, logits: Floats, warnings: list[str]
) -> None:
    if not (lgds := sample.measured.lgds):
        return
    loadings = parameters.loadings[LGD_SIGNAL]
    thetas = np.array(
        [sum(loadings[name] * own.factors[name] for name in loadings) for own in filtered.records]
    )
    means = special.expit(logits + thetas[lgds.periods - sample.measured.first])
    fitted, actual = (np.average(own, weights=lgds.counts) for own in (means, lgds.values))
    if abs(fitted - actual) > NOTABLE_LGD_GAP:
        warnings.append(
            f"The fitted LGDs average {fitted:.3f} and the actual ones {actual:.3f}, so expected losses are "
            "off in that ratio. A beta density fits these LGDs badly: check those at 0 and above 1."
        )
