"""Charts, as matplotlib figures. matplotlib is slow to import, so it loads with the first one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def money(amount: float) -> str:
    for size, unit in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:,.2f}{unit}"
    return f"{amount:,.2f}"


def loss_chart(
    curves: Sequence[tuple[str, Sequence[float], Sequence[float], float]], level: float, horizon_months: int
) -> "Figure":
    """Each curve is a scenario's name, bin edges, bin probabilities and VaR at ``level``."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(8, 4.2), layout="constrained")
    shapes = []
    for index, (_, edges, probabilities, var) in enumerate(curves):
        shapes.append(
            axes.stairs(probabilities / np.diff(edges), edges, fill=True, alpha=0.45, color=f"C{index}")
        )
        axes.axvline(var, color=f"C{index}", linestyle="--", linewidth=1)
    # A scenario's name is the user's text, so a dollar sign in it must not start a formula.
    axes.legend(shapes, [name.replace("$", r"\$") for name, *_ in curves], frameon=False)
    axes.set(
        xlabel=f"Loss over {horizon_months} months (dashed: {100 * level:g}% VaR)",
        ylabel="Density",
        yticks=[],
    )
    axes.xaxis.set_major_formatter(lambda amount, _: money(amount))
    axes.spines[["top", "right"]].set_visible(False)
    return figure
