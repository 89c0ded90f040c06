"""Who may see the page, and under which host names."""

import base64
import re
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler

from opcua_softsensor.configuration.web import WebSettings
from opcua_softsensor.security.accounts import Accounts

_HOST = re.compile(r"(?:\[(?P<address>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d{1,5})?", re.ASCII)
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="Soft sensor", charset="UTF-8"'}
_OPEN_TO_ALL = "/healthz"  # it names nothing, and a supervisor has no account


class Access:
    def __init__(self, settings: WebSettings, accounts: Accounts) -> None:
        self._settings = settings
        self._accounts = accounts

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_ours(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text="This page is not served under that name. Add it to names in [web].\n")
        if not (self._settings.is_local or request.path == _OPEN_TO_ALL or await self._has_account(request)):
            raise web.HTTPUnauthorized(text="Log in with an account from `softsensor users`.\n", headers=_CHALLENGE)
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

    async def _has_account(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        try:
            name, colon, password = base64.b64decode(token.strip(), validate=True).decode().partition(":")
        except ValueError:
            return False
        if scheme.lower() != "basic" or not colon:
            return False
        return await self._accounts.log_in(name, password, request.remote or "") is not None
