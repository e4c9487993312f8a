"""Random numbers, mostly by inversion, from streams that are named rather than shared.

Each (seed, path, step, ...) names its own SplitMix64 stream (Steele, Lea and Flood, 2014). So a result
does not depend on threads, blocks or NumPy's version, and scenarios share their random numbers path by path.
Integers here are ``uint64`` throughout, because numba turns mixed signs into floats.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from loantide.compiled import Floats, inlined, kernel
from loantide.factors.elementary import log
from loantide.terms.exponential import exp

Stream = Any

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
EXACT_UP_TO = 40.0
PIECE = 32.0
LEAST_SHAPE, MOST_TRIES = 1e-30, 200
_PIECE_CDF = special.pdtr(np.arange(128), PIECE)
_PIECE_GUIDE = np.searchsorted(_PIECE_CDF, np.arange(2048) / 2048).astype(np.uint8)
"""The least count in each of these equal spans of levels. Nearly always it is the only one."""


@inlined
def _mix(bits: Stream) -> Stream:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def branch(stream: Stream, name: int) -> Stream:
    """The stream called ``name`` under a seed or another stream."""
    return _mix(_mix(np.uint64(stream) + _GAMMA) ^ np.uint64(name))


@inlined
def uniform(stream: Stream) -> tuple[Stream, float]:
    """The stream moved on, and a draw strictly between 0 and 1."""
    stream = stream + _GAMMA
    return stream, (np.int64(_mix(stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def factor_stream(seed: int, path: int) -> Stream:
    return branch(branch(seed, 0), path)


@kernel
def fill_uniforms(seed: int, first_path: int, out: Floats) -> None:
    """``out`` is (paths, steps, draws). A longer horizon keeps a shorter one's draws."""
    for path in range(out.shape[0]):
        stream = factor_stream(seed, first_path + path)
        for step in range(out.shape[1]):
            for draw in range(out.shape[2]):
                stream, out[path, step, draw] = uniform(stream)


@inlined
def skip(stream: Stream, draws: int) -> Stream:
    """The stream after that many draws, so that a loop's draws need not wait for each other."""
    return stream + np.uint64(draws) * _GAMMA


@inlined
def poisson_pieces(stream: Stream, pieces: int) -> int:
    """A Poisson draw with mean ``pieces`` × ``PIECE``, from a table."""
    total = 0
    for piece in range(pieces):
        level = uniform(skip(stream, piece))[1]
        count = np.int64(_PIECE_GUIDE[np.uint32(level * len(_PIECE_GUIDE))])
        while _PIECE_CDF[np.uint64(count)] < level:
            count += 1
        total += int(count)
    return total


@inlined
def normal_quantile(level: float) -> float:
    """Abramowitz and Stegun 26.2.23, refined by one Halley step to about 1e-9."""
    tail = min(level, 1 - level)
    t = math.sqrt(-2 * math.log(tail))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))) - t
    step = (0.5 * math.erfc(-z * math.sqrt(0.5)) - tail) * math.sqrt(2 * math.pi) * math.exp(0.5 * z * z)
    z -= step / (1 + 0.5 * z * step)
    return z if level < 0.5 else -z


@inlined
def defaults_quantile(level: float, mean: float, variance: float, loans: float) -> float:
    """A pool's number of defaults, from the binomial with that mean and variance.

    That is exact for like loans. Above a mean of 40 it is the Cornish-Fisher expansion, rounded.
    """
    flipped = mean > 0.5 * loans
    if flipped:
        level, mean = 1 - level, loans - mean
    if mean <= 0:
        return loans if flipped else 0.0
    chance = min(max(1 - variance / mean, mean / loans), 0.99)
    if mean > EXACT_UP_TO:
        z = normal_quantile(level)
        count = max(np.floor(mean + math.sqrt(variance) * z + (1 - 2 * chance) * (z * z - 1) / 6 + 0.5), 0.0)
    else:
        trials = np.ceil(mean / chance - 1e-6)
        chance = min(mean / trials, 0.999999)
        mass, odds, count = math.exp(trials * math.log1p(-chance)), chance / (1 - chance), 0.0
        while level > mass > 0 and count < trials:
            level -= mass
            mass *= odds * (trials - count) / (count + 1)
            count += 1
    count = min(count, loans)
    return loans - count if flipped else count


@inlined
def propose_beta(stream: Stream, a: float, b: float) -> tuple[float, float]:
    """A try of Cheng's (1978) rejection, from two draws: a logit less log(a / b), and the height it needs.

    It holds for all shapes above 0, and at least one try in four succeeds.
    """
    first, second, least = uniform(stream)[1], uniform(skip(stream, 1))[1], min(a, b)
    spread = np.sqrt(((a + b - 2) if least > 1 else 1.0) / ((2 * a * b - a - b) if least > 1 else least**2))
    return spread * log(first / (1 - first)), log(4 * first * (1 - first) * second)


@inlined
def beta_value(shift: float, a: float, b: float) -> tuple[float, float]:
    """The value of a proposed ``shift``, and the ratio that ``beta_holds`` needs."""
    shrink = exp(max(-abs(shift), -600.0))
    lost, kept = (a * shrink, b) if shift < 0 else (a, b * shrink)
    share = 1 / (lost + kept)
    return min(lost * share, 1.0), (a + b) * share


@inlined
def beta_holds(shift: float, needed: float, ratio: float, a: float, b: float) -> bool:
    return (a + b) * log(ratio) + (a if shift < 0 else -b) * shift >= needed


@inlined
def beta(stream: Stream, a: float, b: float) -> tuple[Stream, float]:
    """The stream moved on, and an exact beta draw. A shape is taken as at least ``LEAST_SHAPE``."""
    first, second, value = max(a, LEAST_SHAPE), max(b, LEAST_SHAPE), 0.0
    # Counted, so that a shape that is not a number cannot hang a thread.
    for _ in range(MOST_TRIES):
        shift, needed = propose_beta(stream, first, second)
        value, ratio = beta_value(shift, first, second)
        stream = skip(stream, 2)
        if beta_holds(shift, needed, ratio, first, second):
            break
    return stream, value
