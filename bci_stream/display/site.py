"""The routes of the web server."""

import asyncio
import logging
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from bci_stream.display.access import Access
from bci_stream.display.relay import Relay
from bci_stream.display.websocket import WebSockets
from bci_stream.errors import BciStreamError
from bci_stream.limits import MAX_REQUEST_BYTES
from bci_stream.profile.filter import FilterSettings
from bci_stream.protocol import SECRET_VARIABLE, to_json

_FOLDER = Path(__file__).parent
_PAGES = {"/": "console.html", "/subject": "subject.html"}
# Not from `mimetypes`: the Windows registry often calls scripts text/plain, and browsers then refuse them as modules.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_log = logging.getLogger(__name__)


class Site:
    def __init__(self, access: Access, relay: Relay, websockets: WebSockets, settings: FilterSettings) -> None:
        self._access = access
        self._relay = relay
        self._websockets = websockets
        self._settings = settings
        self._static = {path.name: path for path in (_FOLDER / "static").iterdir() if path.suffix in _TYPES}
        self._cortex: asyncio.Task[str] | None = None

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_REQUEST_BYTES)
        for path in _PAGES:
            app.add_routes([web.get(path, self._page), web.post(path, self._sign_in)])
        app.router.add_get("/static/{name}", self._static_file)
        app.router.add_get("/cortex", self._cortex_mesh)
        app.router.add_get("/health", self._health)
        app.router.add_get("/ws", self._websocket)
        app.on_response_prepare.append(_add_headers)
        app.on_shutdown.append(self._websockets.close)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._access.check_host(request)
        self._access.check_origin(request)
        return await handler(request)

    def _require_secret(self, request: web.Request) -> None:
        if not self._access.admits(request):
            raise web.HTTPUnauthorized(text=f"Add ?secret= with the value of {SECRET_VARIABLE} to the address.")

    async def _page(self, request: web.Request) -> web.Response:
        if self._access.is_secret(request.query.get("secret", "")):
            return self._admit(request)
        if not self._access.admits(request):
            return _sign_in_page(wrong="secret" in request.query)
        return _file(_FOLDER / "pages" / _PAGES[request.path])

    async def _sign_in(self, request: web.Request) -> web.Response:
        try:
            offered = (await request.post()).get("secret")
        except (ValueError, LookupError):  # not a form, or in an unknown encoding
            offered = None
        if isinstance(offered, str) and self._access.is_secret(offered):
            return self._admit(request)
        return _sign_in_page(wrong=True)

    def _admit(self, request: web.Request) -> web.Response:
        """Redirect to the bare page, so that the secret does not stay in the address bar."""
        response = web.Response(status=303, headers={"Location": request.path})
        self._access.remember(response)
        return response

    async def _static_file(self, request: web.Request) -> web.Response:
        if path := self._static.get(request.match_info["name"]):
            return _file(path)
        raise web.HTTPNotFound

    async def _health(self, _request: web.Request) -> web.Response:
        return web.json_response({"ok": True, "service": self._relay.hears_service})

    async def _websocket(self, request: web.Request) -> web.StreamResponse:
        self._require_secret(request)
        return await self._websockets.handle(request)

    async def _cortex_mesh(self, request: web.Request) -> web.Response:
        self._require_secret(request)
        self._cortex = self._cortex or asyncio.create_task(asyncio.to_thread(self._load_cortex))
        return web.json_response(text=await asyncio.shield(self._cortex))

    def _load_cortex(self) -> str:
        from bci_stream.display.cortex import cortex_mesh  # only a console needs NumPy and the head model

        try:
            return to_json(cortex_mesh(self._settings))
        except BciStreamError as error:
            _log.warning("The console cannot draw the cortex. %s", error)
            return "null"


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _file(path: Path) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")


def _sign_in_page(wrong: bool) -> web.Response:
    page = (_FOLDER / "pages" / "sign-in.html").read_text(encoding="utf-8")
    return web.Response(status=401, text=page.replace(" hidden>", ">") if wrong else page, content_type="text/html")
