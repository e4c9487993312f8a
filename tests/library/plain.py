"""The models written out in plain NumPy, sharing no code with the library, to check it against."""

import numpy as np
from scipy.special import expit

SCALINGS = ["identity", "inverse_sqrt", "inverse", "mean_residual"]


def scaled(scaling, gradient, information, loans):
    divisors = [1, np.sqrt(information), information, loans]
    return gradient / divisors[SCALINGS.index(scaling)]


def panel_logits(rows, coefficients):
    """x'β for rows with the columns of ``simulated_panel``."""
    total = coefficients["intercept"] + coefficients["purpose[refinance]"] * (rows["purpose"] == "refinance")
    return (total + sum(coefficients[name] * rows[name] for name in ("fico", "ltv", "age"))).to_numpy()


def run_filter(logits, defaults, periods, a, b, scaling="inverse_sqrt", start=0.0):
    """The factor in periods 0 to one past the last, and each row's chance of default."""
    path, chances = [start], np.empty(len(logits))
    for period in range(periods.max() + 1):
        own, score = periods == period, 0.0
        if own.any():
            p = chances[own] = expit(logits[own] + path[-1])
            score = scaled(scaling, (defaults[own] - p).sum(), (p * (1 - p)).sum(), own.sum())
        path.append(a * score + b * path[-1])
    return np.array(path), chances


def row_log_likelihoods(chances, defaults):
    return np.log(np.where(defaults, chances, 1 - chances))


def future(document, paths, steps, seed=0, shifts=None, pool=None):
    """What multiplies every loan's odds, as (steps, paths), for a version given as JSON.

    ``pool`` is (logits, loans), and each of its groups draws its own binomial. It defaults to the state's.
    """
    random, parameters = np.random.default_rng(seed), document["parameters"]
    (a,), (b,) = (parameters["factors"]["cycle"][name] for name in "ab")
    dispersion, state = parameters.get("dispersion", 0), document["state"]
    if pool is None and state.get("pool"):
        pool = state["pool"][0]["logits"], state["pool"][0]["loans"]
    factor, multipliers = np.full(paths, float(state["factors"]["cycle"])), []
    for step in range(steps):
        factor = factor + (shifts or {}).get(step + 1, 0.0)
        surprise = random.gamma(1 / dispersion, dispersion, paths) if dispersion else 1.0
        multipliers.append(surprise * np.exp(factor))
        if pool is None:
            score = random.standard_normal(paths)
        else:
            logits, loans = np.array(pool[0])[:, None], np.array(pool[1], dtype=int)[:, None]
            odds, p = np.exp(logits) * multipliers[-1], expit(logits + factor)
            gradient = (random.binomial(loans, odds / (1 + odds)) - loans * p).sum(axis=0)
            scaling = document["spec"].get("scaling", "inverse_sqrt")
            score = scaled(scaling, gradient, (loans * p * (1 - p)).sum(axis=0), loans.sum())
        factor = a * score + b * factor
    return np.array(multipliers)


def cumulative_pd(logits, multipliers):
    """One loan's PD up to each step. ``logits`` is one number, or one for each step."""
    odds = np.exp(np.reshape(logits, (-1, 1))) * multipliers
    return 1 - np.cumprod(1 / (1 + odds), axis=0).mean(axis=1)


def loan_by_loan(logits, amounts, multipliers, seed=1):
    """Each path's loss. ``logits`` is (loans,) or (steps, loans)."""
    random = np.random.default_rng(seed)
    gone = np.zeros((multipliers.shape[1], len(amounts)), dtype=bool)
    by_step = np.broadcast_to(logits, (len(multipliers), len(amounts)))
    for own, multiplier in zip(by_step, multipliers, strict=True):
        odds = np.exp(own) * multiplier[:, None]
        gone |= random.random(gone.shape) < odds / (1 + odds)
    return gone @ amounts
