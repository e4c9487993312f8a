"""Whether a version's factors are those that its spec asks for, and suit the periods that it is given."""

from collections.abc import Sequence

import numpy as np

from loantide.errors import InputError, counted, listed
from loantide.factors.recursion import factor_name
from loantide.version import PeriodRecord, Version

FAR_SIZE = 4
"""Under the default scaling, a pool this many times as large moves a factor twice as far."""


def check_dynamics(version: Version) -> None:
    for factor in version.spec.factors:
        own, where = version.dynamics[factor.name], f"parameters.factors.{factor.name}"
        if (len(own.a), len(own.b)) != factor.order:
            p, q = factor.order
            raise InputError(f'{where} needs {p} "a" and {q} "b", as the factor\'s "order" says.')
        if own.a[0] < 0 or np.abs(np.roots([1, *(-b for b in own.b)])).max(initial=0) > 1 + 1e-9:
            raise InputError(
                f'{where} needs an "a" of 0 or more, and a "b" under which it does not explode: '
                "with one lag, from -1 to 1."
            )


def check_states(version: Version) -> None:
    """A grouped factor's chains are named as vintage[2006], and any other's is its name."""
    factors, criteria = version.spec.factors, version.spec.criteria
    wanted = [(own.name, own.by is not None) for own in criteria]
    single = {own.name for own in factors if own.by is None}

    def kind(chain: str) -> tuple[str, bool]:
        return factor_name(chain), "[" in chain

    states = (version.state, version.state.known, *version.history, *version.observed)
    cells = {pool.factors for state in states for pool in state.pool}
    chains = {chain for state in states for chain in state.factors}
    if (
        not all(single.issubset(state.factors) for state in states)
        or not set(wanted[: len(factors)]).issuperset(map(kind, chains))
        or any(list(map(kind, cell)) != wanted for cell in cells)
    ):
        names = listed(f"{name}[group]" if grouped else name for name, grouped in wanted)
        raise InputError(f"Each state and its pool must hold the spec's factors: {names or 'none'}.")


def size_warnings(version: Version, records: Sequence[PeriodRecord]) -> list[str]:
    """Two scalings leave the pool's size in the score, so their a holds for the sizes it was fitted on."""
    sizes = [own.loans for own in version.history if own.loans]
    moves = any(any(own.a) for own in version.dynamics.values())
    if not (sizes and moves and version.spec.scaling in ("identity", "inverse_sqrt")):
        return []
    least, most = min(sizes), max(sizes)
    for record in records:
        if record.loans and not least / FAR_SIZE <= record.loans <= most * FAR_SIZE:
            return [
                f"{record.period} has {counted(record.loans, 'loan')}, but the calibration's periods had "
                f"{least:,} to {most:,}, so a surprise in the default rate moves the factor much "
                f"{'more' if record.loans > most else 'less'} than it did there. "
                "Post the pool that the model was calibrated on, or calibrate on this one."
            ]
    return []
