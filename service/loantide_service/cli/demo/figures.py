"""What the demo shows of the service's answers. Its report is its result, so it goes to standard output."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from loantide.charts import money
from loantide_service.cli.summaries import percent
from loantide_service.cli.terminal import say, show_table

FICO_BANDS = {"below 660": 660, "660 to 719": 720, "720 to 779": 780, "780 and up": np.inf}
BAR_WIDTH = 36


def note(text: str = "", style: str = "") -> None:
    say(text, style, stderr=False)


def heading(title: str, call: str = "") -> None:
    note()
    note(title, "bold cyan")
    if call:
        note(call, "dim")


def show_years(path: Sequence[Any]) -> None:
    """The factor path's past periods, by year."""
    months = pd.DataFrame({**item, **item["factors"]} for item in path if item["loans"])
    years = months.groupby(months["period"].str[:4])
    totals = years[["loans", "defaults", "expected_defaults"]].sum()
    rates = 12 * totals.div(totals["loans"], axis="index")
    block = "▇" if sys.stdout.encoding.lower().startswith("utf") else "#"
    bars = (BAR_WIDTH * rates["defaults"] / rates["defaults"].max()).round().astype(int)
    rows = (
        [year, f"{cycle:+.2f}", f"{expected:.2%}", f"{rate:.2%}", block * bar]
        for year, cycle, expected, rate, bar in zip(
            rates.index,
            years["cycle"].mean(),
            rates["expected_defaults"],
            rates["defaults"],
            bars,
            strict=True,
        )
    )
    note()
    note("The cycle that the fit found, and yearly default rates (expected a month ahead):")
    show_table(["Year", "Cycle", "Expected", "Actual", ""], rows, left=(0, 4), stderr=False)


def show_bands(scored: pd.DataFrame) -> None:
    bands = pd.cut(scored["fico"], [0, *FICO_BANDS.values()], labels=list(FICO_BANDS), right=False)
    groups = [*scored.groupby(bands, observed=True), ("All", scored)]
    rows = (
        [band, f"{len(own):,}", money(own["exposure"].sum()), *map(percent, own[["pd", "ttc"]].mean())]
        for band, own in groups
    )
    show_table(["FICO", "Loans", "Exposure", "12-month PD", "Through the cycle"], rows, stderr=False)


def show_months(answers: Sequence[Any]) -> None:
    rows = (
        [
            answer["period"],
            f"{answer['loans']:,}",
            f"{answer['expected_defaults']:,.1f}",
            f"{answer['defaults']:,}",
            f"{answer['state']['factors']['cycle']:+.3f}",
        ]
        for answer in answers
    )
    show_table(["Month", "Loans", "Expected", "Defaults", "Cycle after"], rows, stderr=False)
    note("More defaults than expected lift the cycle. Nothing is refitted.")


def show_change(before: pd.DataFrame, after: pd.DataFrame) -> None:
    old, new = before[["pd", "ttc"]].mean(), after[["pd", "ttc"]].mean()
    note(f"The mean PD went from {percent(old['pd'])} to {percent(new['pd'])} in a year.")
    note(
        f"Through the cycle, which reflects the loans alone: {percent(old['ttc'])} to {percent(new['ttc'])}."
    )
