"""python -m benchmarks [--write] [name ...]"""

import argparse
import importlib
import pkgutil
import sys
import warnings

from benchmarks import cases, report
from benchmarks.comparison import Row
from loantide import LoantideWarning


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    parser = argparse.ArgumentParser("python -m benchmarks", description="Time Loantide beside its rivals.")
    parser.add_argument("names", nargs="*", metavar="name", help=f"{', '.join(known)} (default: all)")
    parser.add_argument("--write", action="store_true", help="replace these rows in docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")

    warnings.simplefilter("ignore", LoantideWarning)
    results: dict[str, list[Row]] = {}
    for name in dict.fromkeys(arguments.names or known):
        print(f"Running {name}", file=sys.stderr)
        results[name] = list(importlib.import_module(f"{cases.__name__}.{name}").run())
        if arguments.write:  # At once, so that a later failure does not lose these rows.
            report.write(results)
    print(report.render(results))


if __name__ == "__main__":
    main()
