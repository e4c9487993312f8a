"""From credentials to a caller. What was read is kept for as long as nothing is committed."""

from collections.abc import Callable
from typing import TypeVar

import sqlalchemy as sa
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request

from loantide_service.access import keys
from loantide_service.access.allowances import Rates
from loantide_service.access.callers import Caller, unknown
from loantide_service.access.provider import Provider
from loantide_service.context import Context, context_of
from loantide_service.database import now

Found = TypeVar("Found")


class Gate:
    def __init__(self, context: Context) -> None:
        settings = context.settings
        self.context = context
        self.rates = Rates(settings.requests_per_minute)
        self._database = context.database
        self._provider = Provider(settings.oidc_issuer, settings) if settings.oidc_issuer else None
        self._locked = self._provider is not None
        self.has_asked = self._locked
        """Whether ``is_locked`` has had an answer to remember."""
        self._unlocked_at: int | None = None
        self._holders: dict[str, tuple[int | None, Caller]] = {}

    async def is_locked(self, generation: int | None, *, from_memory: bool = False) -> bool:
        """Whether callers need credentials. Once they do, they always will."""
        if not (self._locked or from_memory) and (generation is None or generation != self._unlocked_at):
            if await self._read(keys.any_key):
                self._locked = True
            self._unlocked_at, self.has_asked = generation, True
        return self._locked

    async def holder(self, secret: str, generation: int | None, *, from_memory: bool = False) -> Caller:
        """The caller with this key or token."""
        if self._provider and not secret.startswith(keys.PREFIX):
            return await self._provider.holder(secret)
        # The generation was read first, so a revocation that the reading misses makes it out of date.
        digest = keys.digest_of(secret)
        read_at, caller = self._holders.get(digest, (None, None))
        if caller is None or not (from_memory or (generation is not None and generation == read_at)):
            try:
                caller = await self._read(lambda connection: keys.holder_of_digest(connection, digest))
            except HTTPException:
                self._holders.pop(digest, None)
                raise
            self._holders[digest] = generation, caller
        if caller.expires_at and caller.expires_at <= now():
            raise unknown("This key has expired. Ask an administrator for a new one.")
        return caller

    async def _read(self, query: Callable[[sa.Connection], Found]) -> Found:
        def ask() -> Found:
            with self._database.read() as connection:
                return query(connection)

        # SQLite waits for no writer, and finds one row sooner than a thread could be handed the work.
        return ask() if self._database.is_local else await run_in_threadpool(ask)


def gate_of(request: Request) -> Gate:
    """Made at the first request, on the event loop."""
    state, context = request.app.state, context_of(request)
    gate: Gate | None = getattr(state, "gate", None)
    if gate is None or gate.context is not context:
        gate = state.gate = Gate(context)
    return gate
