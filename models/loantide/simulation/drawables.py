"""The kinds of book that losses are drawn from, each in front of its kernel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from loantide.compiled import Flags, Floats, Ints
from loantide.families.joint.law import JointPaths
from loantide.futures.exits import Future
from loantide.simulation.kernels.defaults import Defaults, Stakes, lgd_growths
from loantide.simulation.kernels.prepayments import Prepayable, expect_prepayments, sample_size
from loantide.simulation.kernels.rated import RatedBook
from loantide.simulation.kernels.sampler import Sampler
from loantide.simulation.kernels.stepwise import Severity, draw_steps
from loantide.simulation.kernels.thinning import draw_losses


class LossBook(Protocol):
    def draw(self, future: Future, seed: int, first_path: int, out: Floats) -> None:
        """Fill ``out``, which is (figures, spans, paths), with each span's own."""


@dataclass(frozen=True)
class Drawable:
    book: LossBook
    spans: int
    """The horizon's steps, or 1 if the book gives only their total."""
    effort: float
    """About how many candidates a path takes."""
    figures: int = 2
    """The losses, the defaults and, if there are three, the prepayments."""

    def drawn(self, future: Future, seed: int, block: slice) -> Floats:
        """Shaped (figures, spans, paths)."""
        own = np.zeros((self.figures, self.spans, block.stop - block.start))
        self.book.draw(future, seed, block.start, own)
        return own

    def itemised(self, future: Future, seed: int, block: slice) -> tuple[Floats, Defaults, Floats]:
        """As ``drawn``, with the defaults and the loss on each. For a book that was made ``by_row``."""
        assert isinstance(self.book, ListedBook)
        own = np.zeros((self.figures, self.spans, block.stop - block.start))
        return own, *self.book.itemise(future, seed, block.start, own)

    def replayed(self, future: Future, seed: int, block: slice, chosen: Flags) -> tuple[Defaults, Floats]:
        """What ``itemised`` lists on the ``chosen`` paths, at the cost of those alone."""
        assert isinstance(self.book, ListedBook)
        return self.book.listed(future, seed, block.start, chosen, np.zeros((2, self.spans, len(chosen))))


@dataclass(frozen=True)
class TotalLoans:
    sampler: Sampler
    members: Ints

    def draw(self, future: Future, seed: int, first_path: int, out: Floats) -> None:
        draw_losses(
            self.sampler, future.default.growths, self.members, seed, first_path, out[0, 0], out[1, 0]
        )


@dataclass(frozen=True)
class RatedFirms:
    book: RatedBook

    def draw(self, future: Future, seed: int, first_path: int, out: Floats) -> None:
        assert isinstance(future.default, JointPaths)
        self.book.draw(future.default, seed, first_path, *out)

    def lines(self, future: Future, seed: int, first_path: int, chosen: Flags, out: Floats) -> Ints:
        assert isinstance(future.default, JointPaths)
        return self.book.listed(future.default, seed, first_path, chosen, *out[1:])


@dataclass(frozen=True)
class SteppedLoans:
    sampler: Sampler
    members: Ints
    prepayable: Prepayable
    severity: Severity
    lgd_loadings: Floats | None

    def draw(self, future: Future, seed: int, first_path: int, out: Floats) -> None:
        self.lines(future, seed, first_path, np.empty(0, np.bool_), out)

    def lines(self, future: Future, seed: int, first_path: int, chosen: Flags, out: Floats) -> Ints:
        paths, sampler = future.default, self.sampler
        prepayment = (self.prepayable, (future.prepayment or paths).growths)
        lines = draw_steps(
            sampler,
            self.severity,
            paths.growths,
            lgd_growths(self.lgd_loadings, future),
            self.members,
            *prepayment,
            seed,
            first_path,
            chosen,
            out[0],
            out[1],
        )
        if future.prepayment and len(out) > 2:
            size = sample_size(len(sampler.counts))
            expect_prepayments(
                sampler, paths.growths, self.members, *prepayment, size, seed, first_path, out[2]
            )
        return lines


@dataclass(frozen=True)
class ListedBook:
    """Its kernel lists the defaults, and its stakes say what they cost."""

    book: RatedFirms | SteppedLoans
    stakes: Stakes

    def draw(self, future: Future, seed: int, first_path: int, out: Floats) -> None:
        self.itemise(future, seed, first_path, out)

    def itemise(self, future: Future, seed: int, first_path: int, out: Floats) -> tuple[Defaults, Floats]:
        _, steps, paths = out.shape
        defaults, losses = self.listed(future, seed, first_path, np.ones(paths, np.bool_), out)
        out[0] = cross_sums(defaults.steps, defaults.paths, losses, (steps, paths))
        return defaults, losses

    def listed(
        self, future: Future, seed: int, first_path: int, chosen: Flags, out: Floats
    ) -> tuple[Defaults, Floats]:
        defaults = Defaults.of(self.book.lines(future, seed, first_path, chosen, out))
        return defaults, self.stakes.losses(defaults, future)


def cross_sums(down: Ints, across: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    sums = np.bincount(down * shape[1] + across, values, shape[0] * shape[1])
    return np.asarray(sums, np.float64).reshape(shape)
