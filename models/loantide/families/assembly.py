"""From estimates to a version: the filter's run through the history, and what is measured on it."""

from dataclasses import replace

import numpy as np

from loantide.factors.recursion import factor_name
from loantide.families.choice import family_of
from loantide.families.logit import Filtered, Logit
from loantide.families.rows import Rows
from loantide.families.setup import Estimated, Setup
from loantide.families.tracking import tracking_dynamics
from loantide.families.uncertainty import estimation_sds
from loantide.measurements.bernoulli import DEFAULTS, EXPECTED, INFORMATION
from loantide.spec import Spec
from loantide.terms.covariate import Reading
from loantide.terms.effects import MOST_LOGIT
from loantide.version import Estimate, Fit, Parameters, State, Version

MOST_QUIET_NOISE = 0.05


def fit_statistics(setup: Setup, estimated: Estimated) -> Fit:
    panel, history = setup.layout.panel, setup.history
    loans, size = round(panel.counts.sum()), estimated.effective_parameters or len(estimated.estimates)
    doubt = ["The fit did not converge, so do not use its figures. Try fewer terms or another scaling."]
    return Fit(
        log_likelihood=estimated.log_likelihood,
        aic=2 * size - 2 * estimated.log_likelihood,
        bic=size * np.log(loans) - 2 * estimated.log_likelihood,
        effective_parameters=estimated.effective_parameters,
        rows=loans,
        defaults=round(panel.defaults.sum()),
        converged=estimated.converged,
        passes=history.passes.count,
        estimates=estimated.estimates,
        warnings=(*history.warnings, *([] if estimated.converged else doubt), *history.panel.table.notes),
    )


def assemble(setup: Setup, estimated: Estimated, rows: Rows | None = None) -> Version:
    """``rows`` are the setup's own at the estimates, if not given."""
    # Any prepayment model is fitted and assembled apart.
    history, spec, design = setup.history, setup.spec.model_copy(update={"prepayment": None}), setup.design
    values = design.to_own_scale @ estimated.coefficients
    coefficients = dict(zip(design.names, values.tolist(), strict=True))
    effects = dict(zip(design.names, (values * design.means).tolist(), strict=True))
    term_means = {own.term.name: sum(effects[name] for name in own.names) for own in design.encoders}
    term_means |= {name: effects[name] for name in setup.layout.lagged}
    parameters = Parameters(coefficients=coefficients, term_means=term_means, **estimated.parameters)
    ungrouped = [factor.name for factor in spec.factors if factor.by is None]
    version = Version(
        calibration_date=history.calibration_date,
        spec=spec,
        parameters=parameters,
        state=State(period=history.calendar.label(setup.layout.first), factors=dict.fromkeys(ungrouped, 0.0)),
        macro=history.macro,
    )
    family = family_of(version)
    rows = rows or _rows(setup, estimated, family)
    filtered, noise = family.filter(rows), sampling_noise(spec, rows, history.warnings)
    if spec.dynamics:
        version = _tracking(version, filtered, noise)
        filtered = family_of(version).filter(rows)
    parameters = with_path_statistics(version.parameters, spec, filtered, noise)
    if spec.parameter_uncertainty:
        sds = estimation_sds(setup, estimated, version, rows)
        parameters = parameters.model_copy(update={"estimation_sd": sds})
    fit = _tracking_fit(setup, estimated, version, rows, filtered) if spec.dynamics else None
    # The first periods have seen no pool yet, so they borrow the first that there is.
    pool = next((state.pool for state in (*filtered.records, filtered.state) if state.pool), ())
    records = (own if own.pool else own.model_copy(update={"pool": pool}) for own in filtered.records)
    return version.model_copy(
        update={
            "parameters": parameters,
            "state": filtered.state,
            "history": tuple(records),
            "fit": fit or fit_statistics(setup, estimated),
        }
    )


def _tracking(opening: Version, filtered: Filtered, noise: float) -> Version:
    """With the rule's a and b, in place of the estimates that gave ``filtered``."""
    spec, (factor,) = opening.spec, opening.spec.factors
    dispersion = with_path_statistics(opening.parameters, spec, filtered, noise).dispersion
    own = tracking_dynamics(filtered.totals[:, INFORMATION], dispersion, opening.calendar.months)
    return opening.model_copy(
        update={
            "spec": spec.model_copy(update={"factors": (factor.model_copy(update={"order": (1, 2)}),)}),
            "parameters": opening.parameters.model_copy(update={"factors": {factor.name: own}}),
        }
    )


def _tracking_fit(
    setup: Setup, estimated: Estimated, version: Version, rows: Rows, filtered: Filtered
) -> Fit:
    """The likelihood is that of the stored parameters, and nothing is said of the a and b they replaced."""
    ((name, own),) = version.parameters.factors.items()
    path = np.array([record.factors[name] for record in filtered.records])
    fit = fit_statistics(setup, replace(estimated, log_likelihood=rows.log_likelihood(path)))
    ruled = {label: Estimate(value=value) for label, value in own.named(name).items()}
    warnings = tuple(said for said in fit.warnings if not said.startswith(f'Factor "{name}" has'))
    return fit.model_copy(update={"estimates": fit.estimates | ruled, "warnings": warnings})


def _rows(setup: Setup, estimated: Estimated, family: Logit) -> Rows:
    history, spec = setup.history, setup.spec
    macro = setup.design.common_values(setup.layout.panel.periods)
    if spec.window == 1:
        logits = setup.sample.logits(estimated.coefficients)
        return Rows(setup.layout, np.minimum(logits, MOST_LOGIT, out=logits), macro)
    # The open cohorts were not fitted on, so they may hold levels that the terms do not know.
    bases = {term.column: term.levels[0] for term in spec.terms if term.levels}
    reading = Reading(bases)
    rows = family.rows(history.layout(spec, history.panel, []), reading)
    history.warnings.extend(own for own in reading.warnings if "unknown level" in own)
    return replace(rows, macro=macro)


def sampling_noise(spec: Spec, rows: Rows, warnings: list[str]) -> float:
    """The variance that sampling the survivors adds to a period's score, as a share of its own."""
    if spec.columns.weight is None:
        return 0.0
    noise = rows.sampling_noise(spec.columns.weight)
    if spec.family == "gas" and noise > MOST_QUIET_NOISE:
        warnings.append(
            f"Sampling adds about {noise:.0%} to the variance of the scores, which makes a too small. "
            "Keep a larger share of the rows, or of the riskiest ones."
        )
    return noise


def with_path_statistics(parameters: Parameters, spec: Spec, filtered: Filtered, noise: float) -> Parameters:
    """Add each factor's sd, and the dispersion φ = max(0, Σ((D − E)² − I) / Σ E²)."""
    paths: dict[str, list[float]] = {name: [] for name in parameters.factors}
    for record in filtered.records if paths else ():
        # A group whose loans have all left only decays, which says nothing of how far a factor moves.
        live = {chain for cell in record.pool for chain in cell.factors}
        for chain, value in record.factors.items():
            if chain in live or chain in paths:
                paths[factor_name(chain)].append(value)
    factors = {
        name: own.model_copy(update={"sd": float(np.std(paths[name] or 0.0))})
        for name, own in parameters.factors.items()
    }
    dispersion = spec.dispersion
    if dispersion == "estimate" or (dispersion is None and spec.family == "gas"):
        actual, expected, information = filtered.totals[:, [DEFAULTS, EXPECTED, INFORMATION]].T
        dispersion = float(
            np.clip(
                ((actual - expected) ** 2 - (1 + noise) * information).sum() / (expected**2).sum(), 0, 100
            )
        )
    return parameters.model_copy(update={"factors": factors, "dispersion": dispersion or 0.0})
