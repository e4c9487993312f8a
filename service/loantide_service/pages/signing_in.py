"""Signing in to the pages with a key or a token, and signing out."""

import re
from urllib.parse import parse_qsl, quote

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from loantide.errors import TooLargeError
from loantide_service.access import origins, sign_ins
from loantide_service.access.callers import NAME_FIELD
from loantide_service.access.gate import gate_of
from loantide_service.access.scopes import READ
from loantide_service.context import GENERATION, context_of
from loantide_service.pages.rendering import error_page, page

MOST_FORM_BYTES = 32_768
# A browser takes //host and /\host for another site.
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")


async def sign_in_page(request: Request) -> Response:
    if not await gate_of(request).is_locked(request.scope[GENERATION]):
        return RedirectResponse("/", 303)
    return await _form("/")


async def sign_in(request: Request) -> Response:
    _check_site(request)
    fields, gate = await _fields(request), gate_of(request)
    onward = fields["next"] if _OWN_PATH.fullmatch(fields.get("next", "")) else "/"
    try:
        caller = await gate.holder(fields.get("secret", "").strip(), request.scope[GENERATION])
        request.scope[NAME_FIELD] = caller.name
        gate.rates.spend(caller)
        caller.require(READ, "Signing in")
    except HTTPException as error:
        return await _form(onward, error, error.detail)
    secret = await run_in_threadpool(sign_ins.begin, gate.context.database, caller)
    # The browser's own word for the scheme holds behind a proxy that ends TLS.
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
    response = RedirectResponse(onward, 303)
    response.set_cookie(sign_ins.COOKIE, secret, secure=secure, httponly=True, samesite="strict")
    return response


def sign_out(request: Request) -> Response:
    _check_site(request)
    if secret := request.cookies.get(sign_ins.COOKIE):
        sign_ins.end(context_of(request).database, secret)
    response = RedirectResponse("/sign-in", 303)
    response.delete_cookie(sign_ins.COOKIE, httponly=True, samesite="strict")
    return response


async def refusal_page(request: Request, error: Exception) -> Response:
    """The form takes the place of the page that was asked for, and leads on to it."""
    if not (isinstance(error, HTTPException) and error.status_code == 401):
        return await error_page(error)
    query = request.scope["query_string"].decode("latin-1")
    onward = quote(request.scope["path"]) + (f"?{query}" if query else "")
    tried = sign_ins.COOKIE in request.cookies or "authorization" in request.headers
    return await _form(onward, error, error.detail if tried else None)


async def _form(onward: str, error: HTTPException | None = None, fault: str | None = None) -> Response:
    status = error.status_code if error else 200
    response = await run_in_threadpool(page, "sign_in", status=status, onward=onward, fault=fault)
    response.headers.update((error and error.headers) or {})
    return response


def _check_site(request: Request) -> None:
    if origins.from_another_site(dict(request.scope["headers"])):
        raise HTTPException(403, "This form was sent from another site. Use the service's own page.")


async def _fields(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_FORM_BYTES:
            raise TooLargeError("This is too long for a key or a token. Paste only that.")
    return dict(parse_qsl(body.decode("latin-1")))
