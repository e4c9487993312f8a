"""The results as Markdown, on the screen and in the manual."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

from threadpoolctl import threadpool_info  # type: ignore[import-untyped]

from benchmarks.comparison import Row
from loantide.files import replacing
from loantide.threads import thread_count

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
PACKAGES = (
    "loantide",
    "numpy",
    "numba",
    "pandas",
    "pyarrow",
    "fastapi",
    "uvicorn",
    "glum",
    "scikit-learn",
    "statsmodels",
)

_HEADER = "| Name | Work | Ours | Rival | Ours ÷ rival | Target | Met |\n|---|---|--:|---|--:|---|---|"
_FIGURES = re.compile(r"(?<=<!-- figures -->\n).*?(?=<!-- end of figures -->)", re.DOTALL)
_ROW = re.compile(r"^\| `(\w+)` \|.*$", re.MULTILINE)
_SETTING = re.compile(r"^- ((?:`\w+`(?:, )?)+): (.*)$", re.MULTILINE)

Results = Mapping[str, Sequence[Row]]


def render(results: Results, earlier: str = "") -> str:
    """The table, then the machine. Benchmarks that only ``earlier`` has keep their rows and their machine."""
    lines = {name: [_line(name, row) for row in rows] for name, rows in results.items()}
    for match in _ROW.finditer(earlier):
        if match[1] not in results:
            lines.setdefault(match[1], []).append(match[0])
    setting_of = {
        name: text for names, text in _SETTING.findall(earlier) for name in re.findall(r"\w+", names)
    }
    setting_of |= dict.fromkeys(results, _setting())
    names_by_setting: dict[str, list[str]] = {}
    for name in sorted(lines):
        names_by_setting.setdefault(setting_of.get(name, "machine not recorded."), []).append(f"`{name}`")
    table = [line for name in sorted(lines) for line in lines[name]]
    settings = [f"- {', '.join(names)}: {text}" for text, names in names_by_setting.items()]
    return "\n".join([_HEADER, *table, "", *settings])


def write(results: Results, page: Path = PAGE) -> None:
    text, found = _FIGURES.subn(lambda old: f"\n{render(results, old[0])}\n\n", page.read_text("utf-8"))
    if found != 1:
        raise SystemExit(f"{page} needs one pair of lines <!-- figures --> and <!-- end of figures -->.")
    with replacing(page) as scratch:
        scratch.write_text(text, "utf-8")


def _line(name: str, row: Row) -> str:
    cells = [
        f"`{name}`",
        row.work,
        f"{_figure(row.ours)} {row.unit}",
        f"{row.rival_name}: {_figure(row.rival)} {row.unit}",
        _figure(row.ratio),
        *([f"{row.bound} {row.target:.3g}", "yes" if row.met else "**no**"] if row.bound else ["none", ""]),
    ]
    return f"| {' | '.join(cells)} |"


def _figure(value: float) -> str:
    """Three significant digits, which is as many as a timing deserves."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 99.95 else f"{value:#.3g}"


def _setting() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    kernels = sorted({pool["architecture"] for pool in threadpool_info() if pool.get("architecture")})
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    return (
        f"{named[1] if named else platform.machine()}, {thread_count()} threads, {memory:.0f} GiB, "
        f"{platform.system()}, BLAS kernels {' and '.join(kernels) or 'unknown'}. "
        f"Python {platform.python_version()}, {versions}."
    )
