"""A portfolio under one scenario, ready to draw from. Each kind of book has the quickest exact kernel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.exposures.holdings import Holdings
from loantide.exposures.portfolio import Portfolio
from loantide.families.book import Book
from loantide.families.joint.family import MixedMeasurement
from loantide.families.logit import Logit
from loantide.futures.prospect import Prospect
from loantide.scenario import CovariateShock
from loantide.simulation.drawables import Drawable, ListedBook, RatedFirms, SteppedLoans, TotalLoans
from loantide.simulation.kernels.defaults import NO_SPREAD, LgdModel, Stakes, holdings_by_step
from loantide.simulation.kernels.prepayments import (
    NO_PREPAYMENT,
    Prepayable,
    build_prepayable,
    sample_size,
)
from loantide.simulation.kernels.rated import RatedBook
from loantide.simulation.kernels.sampler import Sampler, Singles, build_sampler
from loantide.simulation.kernels.stepwise import Severity
from loantide.spec.measurements import LGD_SIGNAL
from loantide.threads import run_blocks, slices

_MOST_ODDS = 1e30
_NO_SEVERITY = Severity(np.empty(0), np.empty((0, 1), np.float32), math.inf)


@dataclass(frozen=True)
class BookAhead:
    """What a book's odds and losses depend on."""

    prospect: Prospect
    holdings: Holdings
    fixed_lgd: bool = False
    lgd_spread: float = 0.0

    @property
    def family(self) -> Logit:
        return self.prospect.family

    @property
    def portfolio(self) -> Portfolio:
        return self.holdings.portfolio

    @property
    def steps(self) -> int:
        return self.prospect.steps

    @property
    def _ahead(self) -> tuple[int, Sequence[CovariateShock]]:
        return self.prospect.periods, self.prospect.covariates

    def drawable(self, *, by_step: bool, by_row: bool = False) -> Drawable:
        """With ``by_row``, it can tell whose each loss is."""
        portfolio, steps, prepays = self.portfolio, self.steps, self.family.prepayment is not None
        lgds = None if by_row else self._level_lgds()
        if portfolio.book.classes is not None:
            effort = portfolio.counts.sum() * steps / 200
            if lgds is None:
                firms = RatedFirms(self._rated(np.zeros(len(portfolio.book)), named=True))
                return Drawable(ListedBook(firms, self._stakes()), steps, effort, 2 + prepays)
            return Drawable(RatedFirms(self._rated(lgds)), steps, effort, 2 + prepays)
        members = [own.members for own in self.prospect.exits]
        sampler = self._sampler(portfolio.lgds if lgds is None else lgds)
        groups = sampler.groups
        effort = min(steps * groups.weights.sum(), groups.loans.sum()) + len(sampler.counts) / 1000
        if not (lgds is None or by_step or prepays or portfolio.modelled.any()):
            return Drawable(TotalLoans(sampler, members[0]), 1, effort)
        prepayable = self._prepayable(sampler, members[1]) if prepays else NO_PREPAYMENT
        effort = 4 * effort + steps * (len(groups.cells) + sample_size(len(prepayable.cells)))
        if lgds is None:
            loans = SteppedLoans(sampler, members[0], prepayable, _NO_SEVERITY, None)
            return Drawable(ListedBook(loans, self._stakes()), steps, effort, 2 + prepays)
        stepped = SteppedLoans(sampler, members[0], prepayable, *self._severity(sampler.order))
        return Drawable(stepped, steps, effort, 2 + prepays)

    def _level_lgds(self) -> Floats | None:
        """Each row's LGD under the scenario, or None if the kernels that only sum cannot cost its default."""
        portfolio = self.portfolio
        if not self.holdings.is_level or self.lgd_spread:
            return None
        if (line := self.prospect.lgd_line) is None:
            return portfolio.lgds
        if portfolio.modelled.any() or line.shape[1] > 1:
            return None
        lgds: Floats = self.prospect.shocked_lgds(portfolio.lgds[None])[0]
        return lgds

    def _stakes(self) -> Stakes:
        prospect = self.prospect
        return Stakes(
            self.steps,
            *holdings_by_step(self.holdings, prospect.periods, self.family.version.spec.window),
            self._lgd_model() if self.portfolio.modelled.any() else None,
            self.lgd_spread,
            None if prospect.lgd_line is None else prospect.shocked_lgds,
        )

    def _by_rows(self, odds_of: Callable[[slice], Floats]) -> tuple[Singles, Singles]:
        """Each row's largest odds, and its odds as shares of that: (rows, steps or 1)."""

        def work(rows: slice) -> tuple[Singles, Singles]:
            odds = np.minimum(odds_of(rows), _MOST_ODDS)
            ceilings = odds.max(axis=0)
            shares = (odds / np.maximum(ceilings, 1e-300)).T
            return ceilings.astype(np.float32), shares.astype(np.float32, order="C")

        blocks = slices(len(self.portfolio.book), max(200_000 // self.steps, 256))
        ceilings, shares = zip(*run_blocks(work, blocks), strict=True)
        width = max(block.shape[1] for block in shares)
        wide = np.concatenate([np.broadcast_to(block, (len(block), width)) for block in shares])
        return np.concatenate(ceilings), np.ascontiguousarray(wide)

    def _sampler(self, lgds: Floats) -> Sampler:
        portfolio, book = self.portfolio, self.portfolio.book
        return build_sampler(
            *self._by_rows(lambda rows: self.family.odds(book, rows, *self._ahead)),
            np.array(portfolio.counts),
            portfolio.exposures * np.nan_to_num(lgds),
            _cell_of(book),
            self.steps,
        )

    def _prepayable(self, sampler: Sampler, members: Ints) -> Prepayable:
        family, book = self.family.prepayment, self.portfolio.book.prepayment
        assert family
        assert book
        ceilings, odds = self._by_rows(lambda rows: family.odds(book, rows, *self._ahead))
        odds *= ceilings[:, None]
        return build_prepayable(sampler, odds, _cell_of(book), members, self.steps)

    def _lgd_model(self) -> LgdModel:
        family, book = self.family, self.portfolio.book
        assert isinstance(family, MixedMeasurement)
        assert family.version.parameters.lgd
        ceilings, odds = self._by_rows(lambda rows: family.lgd_odds(book, rows, *self._ahead))
        odds *= ceilings[:, None]
        if self.fixed_lgd:
            return LgdModel(odds, math.inf, None)
        return LgdModel(odds, family.version.parameters.lgd.precision, family.joint.row(LGD_SIGNAL))

    def _severity(self, order: Ints) -> tuple[Severity, Floats | None]:
        portfolio = self.portfolio
        if not portfolio.modelled.any():
            return _NO_SEVERITY, None
        model, exposures = self._lgd_model(), portfolio.exposures * portfolio.modelled
        return Severity(exposures[order], model.odds[order], model.precision), model.loadings

    def _rated(self, lgds: Floats, *, named: bool = False) -> RatedBook:
        family, portfolio, book = self.family, self.portfolio, self.portfolio.book
        assert isinstance(family, MixedMeasurement)
        assert book.classes is not None
        joint, odds, precision = family.joint, None, NO_SPREAD
        if np.isnan(lgds).any():
            model = self._lgd_model()
            odds, precision = model.odds.T.astype(np.float64, order="C"), model.precision
            if self.fixed_lgd and len(odds) == 1:
                lgds, odds = np.where(portfolio.modelled, odds[0] / (1 + odds[0]), lgds), None
            elif self.fixed_lgd:
                others = np.array(joint.signals) != LGD_SIGNAL
                joint = replace(joint, loadings=joint.loadings * others[:, None])
        counts, exposures, precision = portfolio.counts, portfolio.exposures, min(precision, NO_SPREAD)
        # A joint model has no prepayment of its own, so any that it has is at a constant rate.
        constant = family.version.parameters.prepayment
        prepaying = math.exp(constant.coefficients["intercept"]) if constant else 0.0
        return RatedBook(
            joint,
            precision,
            book.classes,
            counts,
            exposures,
            lgds,
            odds,
            book.steps_left,
            prepaying,
            named=named,
        )


def _cell_of(book: Book) -> Ints:
    return np.zeros(len(book), dtype=np.int64) if book.cell_of is None else book.cell_of
