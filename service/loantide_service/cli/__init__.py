"""The ``loantide`` command.

The library and the service take seconds to import, so ``commands`` declares the flags without them, and
each command loads its own code when it runs.
"""

from loantide_service.cli.commands import app


def main() -> None:
    app(prog_name="loantide")
