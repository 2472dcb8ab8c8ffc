"""The headers that every answer gets."""

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform

_HEADERS = {
    # Bokeh needs inline scripts and styles. No other host can be asked for anything.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'self'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class SafetyHeaders(OutputTransform):
    """Keeps a page from reaching other hosts, and its data out of caches."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._asset = request.path.endswith((".js", ".css", ".woff2", ".svg"))

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        headers.setdefault("Cache-Control", "no-cache" if self._asset else "no-store")
        return status_code, headers, chunk
