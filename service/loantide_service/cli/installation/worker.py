"""A process that works on runs until it is told to stop."""

import logging
import signal
import time

from loantide_service.app import working
from loantide_service.cli.failures import CommandError
from loantide_service.cli.installation.serving import load_settings
from loantide_service.context import Context
from loantide_service.database import StartupError
from loantide_service.telemetry.logs import configure_logs

log = logging.getLogger(__name__)


def work() -> None:
    settings = load_settings()
    if not settings.workers:
        raise CommandError("LOANTIDE_WORKERS is 0, so there would be nothing to do. Set it to 1 or more.")
    configure_logs(settings)
    try:
        context = Context(settings)
    except StartupError as error:
        raise CommandError(" ".join(str(error).split())) from None
    # A list, because a handler that took an Event's lock could interrupt the holder of that lock.
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: received.append(number))
    with working(context):
        database = context.database.url.set(query={}).render_as_string()
        log.info("Working on the runs in %s, %d at a time", database, settings.workers)
        while not received:
            time.sleep(0.1)
        log.info("Stopping. Runs in progress go back to the queue")
