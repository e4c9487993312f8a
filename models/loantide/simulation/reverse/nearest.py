"""The search for the point nearest to 0 at which a simulated loss reaches a target.

It finds the root along one direction, looks round at that distance for a direction with a greater loss, and
finds the root along that. At the nearest point the loss rises fastest straight away from 0.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from loantide.compiled import Floats

ROUNDS = 12
NUDGE = 0.25
"""Half the width of a difference. Much less, and the noise that common draws leave would swamp a slope."""
NEAR_ENOUGH = 0.1
"""In standard errors of the loss: closer than this, the search would only chase noise."""


@dataclass(frozen=True, eq=False)
class Trial:
    point: Floats
    loss: float
    se: float

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.point))


class Search:
    """Over points of ``moves`` numbers, which may be negative if ``signed``, out to the size ``largest``."""

    def __init__(
        self, simulate: Callable[[Floats], Trial], moves: int, target: float, largest: float, *, signed: bool
    ) -> None:
        self._simulate, self._target, self._largest, self._signed = simulate, target, largest, signed
        self._axes, self._trials = np.eye(moves), dict[bytes, Trial]()
        self.origin = self._at(np.zeros(moves))
        self.settled = True

    def nearest(self) -> Trial:
        """Its loss is at least the target. If none is, the trial with the greatest loss."""
        if self.origin.loss >= self._target:
            return self.origin
        best = self._along(self._steepest(self.origin) if self._signed else self._axes[0], self._largest)
        for _ in range(ROUNDS if self._signed else 0):
            if (worse := self._worse_than(best)) is None:
                break
            best = self._along(worse.point / worse.size, worse.size) if self._reaches(worse) else worse
        else:
            self.settled = not self._signed
        if self._reaches(best):
            return best
        worst = max(self._trials.values(), key=lambda own: own.loss)
        return self._along(worst.point / worst.size, worst.size) if self._reaches(worst) else worst

    def size_se(self, found: Trial) -> float | None:
        """The loss's standard error over its slope along the shock."""
        reach = max(0.1 * found.size, 0.1)
        sizes = max(found.size - reach, 0.0), min(found.size + reach, self._largest)
        low, high = (self._at(found.point * (size / found.size)).loss for size in sizes)
        return found.se * (sizes[1] - sizes[0]) / (high - low) if high > low and found.se else None

    def _at(self, point: Floats) -> Trial:
        # Rounded, so that a scenario reads well and a point is known when it comes again. -0 becomes 0.
        point = point.round(9) + 0.0
        if point.tobytes() not in self._trials:
            self._trials[point.tobytes()] = self._simulate(point)
        return self._trials[point.tobytes()]

    def _reaches(self, trial: Trial) -> bool:
        return trial.loss >= self._target

    def _along(self, direction: Floats, farthest: float) -> Trial:
        """The first crossing on the way out, or the trial at ``farthest`` if there is none."""
        low, high = 0.0, min(1.0, farthest)
        while not self._reaches(last := self._at(high * direction)):
            if high == farthest:
                return last
            low, high = high, min(2 * high, farthest)
        reaching = [last]

        def gap(size: float) -> float:
            trial = self._at(size * direction)
            if self._reaches(trial):
                reaching.append(trial)
            # A loss grows about exponentially with a shock, so its log is nearly a line.
            over = trial.loss - self._target
            if 0 <= over <= NEAR_ENOUGH * trial.se and trial.se:
                return 0.0
            ratio = math.log(max(trial.loss / self._target, 1e-12))
            # A quantile may sit exactly on the target over a stretch, whose near end is wanted.
            return max(ratio, 1e-3 * (over == 0), 1e-12) if over >= 0 else min(ratio, -1e-12)

        scipy.optimize.brentq(gap, low, high, xtol=1e-7, rtol=2e-4, maxiter=60, disp=False)
        return min(reaching, key=lambda own: own.size)

    def _steepest(self, trial: Trial) -> Floats:
        """The unit direction in which the loss rises fastest, or any if it is flat."""
        steps, point = NUDGE * self._axes, trial.point
        rises = [self._at(point + step).loss - self._at(point - step).loss for step in steps]
        slopes: Floats = np.array(rises) if any(rises) else np.ones(len(rises))
        return slopes / float(np.linalg.norm(slopes))

    def _worse_than(self, trial: Trial) -> Trial | None:
        """A trial of the same size with a clearly greater loss."""

        def worst(directions: Iterable[Floats]) -> Trial | None:
            trials = [self._at(own * (trial.size / np.linalg.norm(own))) for own in directions if own.any()]
            found = max(trials, key=lambda own: own.loss, default=trial)
            return found if found.loss > trial.loss + NEAR_ENOUGH * trial.se else None

        if len(self._axes) == 1:
            return worst([-trial.point])
        # Where the loss levels off, the steepest direction overshoots, and half the turn does better.
        steepest = self._steepest(trial)
        # Among like groups an even spread has no slope to leave by, though one group alone is worse.
        return worst([steepest, steepest + trial.point / trial.size]) or worst([*self._axes, *-self._axes])
