"""The HTTP server, who may see the page, and under which host names."""

import base64
import errno
import logging
import re
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ipaddress import ip_address
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from opcua_softsensor.configuration.settings import WebSettings
from opcua_softsensor.errors import InputError, ServiceError, SettingError
from opcua_softsensor.listening import Listener
from opcua_softsensor.presentation.page.routes import USER, Routes
from opcua_softsensor.presentation.page.subject import Site
from opcua_softsensor.presentation.plots.assets import policy
from opcua_softsensor.security.accounts import Account, Accounts
from opcua_softsensor.security.roles import Role

_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Soft sensor", charset="UTF-8"'}
_OPEN_TO_ALL = "/healthz"  # it names nothing, and a supervisor has no account
_LOCAL_USER = "the page on this computer"  # in the audit trail

_SELF = "'self'"
_HEADERS = {
    "Content-Security-Policy": f"{policy(_SELF, _SELF)}; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "softsensor",
}

_log = logging.getLogger(__name__)
# A request that is not HTTP, such as an OPC UA client on the wrong port, is answered and is no fault of ours.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Access:
    def __init__(self, settings: WebSettings, accounts: Accounts) -> None:
        self._settings = settings
        self._accounts = accounts

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_ours(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text="This page is not served under that name. Add it to names in [web].\n")
        is_open = self._settings.is_local or request.path == _OPEN_TO_ALL
        is_entry = self._settings.entry_form and request.method == "POST" and request.path != _OPEN_TO_ALL
        if is_entry and not _is_from_our_page(request):
            raise web.HTTPForbidden(text="Entries are taken only from this page's own form.\n")
        account = None if is_open else await self._account(request)
        if not (is_open or account):
            raise web.HTTPUnauthorized(text="Log in with an account from `softsensor users`.\n", headers=_CHALLENGE)
        if is_entry:
            if account and account.role < Role.OPERATOR:
                raise web.HTTPForbidden(text=f"{account.name} may only look. Log in as an operator to enter this.\n")
            USER.set(account.name if account else _LOCAL_USER)
        return await handler(request)

    def _is_ours(self, header: str) -> bool:
        """Another site can point a name of its own at this computer, and so read the page. An address it cannot."""
        if (found := _HOST.fullmatch(header.lower())) is None:
            return False
        host = found["address"] or found["name"]
        try:
            return ip_address(host).is_loopback or not self._settings.is_local
        except ValueError:
            return host == "localhost" or host in self._settings.names

    async def _account(self, request: web.Request) -> Account | None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        try:
            name, colon, password = base64.b64decode(token.strip(), validate=True).decode().partition(":")
        except ValueError:
            return None
        if scheme.lower() != "basic" or not colon:
            return None
        return await self._accounts.log_in(name, password, request.remote or "")


def _is_from_our_page(request: web.Request) -> bool:
    """A browser sends its login with any site's request, but lets no other site add a header of its own choice."""
    headers = request.headers
    if (site := headers.get("Sec-Fetch-Site")) is not None:
        is_ours = site == "same-origin"  # this holds behind a proxy too, where Host may differ
    else:
        is_ours = "Origin" not in headers or headers["Origin"].partition("://")[2].lower() == request.host.lower()
    return is_ours and headers.get("X-Softsensor") == "entry" and request.content_type == "application/json"


def application(site: Site, settings: WebSettings, accounts: Accounts) -> web.Application:
    if not settings.is_local and not accounts.all():
        raise InputError(
            "beyond loopback the page needs a viewer's password, and there is no account. "
            "Add one with `softsensor users add`, or remove host and names."
        )
    app = web.Application(middlewares=[Access(settings, accounts).check, _explained])
    app.add_routes(Routes(site, settings.entry_form).table())
    app.on_response_prepare.append(_protect)
    return app


def encryption(settings: WebSettings, folder: Path) -> ssl.SSLContext | None:
    if settings.certificate is None:
        if not settings.is_local:
            _log.warning("the live page has no certificate, so passwords reach it unencrypted")
        return None
    context, key = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), settings.private_key
    try:
        # Without a password given, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(folder / settings.certificate, folder / key if key else None, password="")
    except OSError as error:
        cause = "they are not a matching pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise SettingError(
            "certificate", f"cannot load it with its private_key: {cause}. Give PEM files, the key without a password."
        ) from None
    return context


@asynccontextmanager
async def listening(app: web.Application, host: str, port: int, tls: ssl.SSLContext | None) -> AsyncIterator[Listener]:
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=1)
    await runner.setup()
    assert runner.server is not None
    listener = Listener(host, port, runner.server, tls)
    try:
        try:
            await listener.open()
        except OSError as error:
            raise ServiceError(_spell_refusal(error, host, port)) from None
        listener.start()
        yield listener
    finally:
        await listener.close()
        await runner.cleanup()


def _spell_refusal(error: OSError, host: str, port: int) -> str:
    if error.errno == errno.EADDRINUSE:
        return (
            f"the live page cannot start: port {port} is in use. "
            "Stop what uses it, or choose another with port in [web] (for demo, --web-port)."
        )
    return f"the live page cannot listen on {host}, port {port}: {error.strerror}. Check host and port in [web]."


@web.middleware
async def _explained(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ServiceError as error:  # such as a journal that cannot be read
        raise web.HTTPServiceUnavailable(text=f"{error}\n") from None


async def _protect(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
