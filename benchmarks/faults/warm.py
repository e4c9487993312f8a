"""Imported by the process that victims are forked from, so that each starts in a fraction of a second."""

from loantide.shards import running
from loantide_service import app, readiness
from loantide_service.cli import commands  # noqa: F401
from loantide_service.cli.installation import serving, worker  # noqa: F401
from loantide_service.runs import shards

# With no latency to protect, runs keep their priority. A busy machine would otherwise stretch them tenfold.
app.give_way = lambda: None
# The runs are small, so their shards must be too, or none would resume.
running.SHARD_SECONDS, shards.QUICK_SECONDS = 0.01, 0.0
readiness.warm_up()
