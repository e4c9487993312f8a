"""The ``loantide`` command.

``commands`` declares every command and flag. The work is in ``files`` for the commands that need no database,
in ``installation`` for those that do, and in ``demo``. The modules beside this one serve them all.
"""

import gc

from loantide_service.cli.commands import app


def main() -> None:
    # Imports and compilation make millions of lasting objects, which frequent collections would walk in vain.
    gc.set_threshold(50_000, 20, 20)
    app(prog_name="loantide")
