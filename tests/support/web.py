"""A web server for a folder, on loopback, that keeps count and can be made to misbehave."""

import contextlib
import http.server
import re
import threading
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.services import LOOPBACK


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        file = server.locate(unquote(url.path).strip("/"), url.query)
        server.requests.append((self.command, url.path))
        status = server.refuse(url.path)
        if status or not file.is_file():
            return self._reply(status or (server.folder_status if file.is_dir() else server.absent_status))
        stat = file.stat()
        start, stop, size = 0, stat.st_size, stat.st_size
        headers = {"ETag": f'"{stat.st_mtime_ns}"'} if server.has_etags else {}
        if asked := re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", "")):
            first, last = asked.groups()
            start = int(first) if first else max(0, size - int(last))
            stop = min(size, int(last) + 1 if first and last else size, start + server.longest_range)
            if start >= size:
                return self._reply(416)
            headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        with file.open("rb") as opened:
            opened.seek(start)
            self._reply(206 if asked else 200, opened.read(stop - start), headers)

    do_HEAD = do_GET

    def _reply(self, status, body=b"<html></html>", headers=None):
        self.send_response(status)
        usual = {"Content-Type": "text/html"} if headers is None else headers
        for name, value in {"Content-Length": len(body), **usual}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.server.sizes.append(len(body))
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class WebServer(http.server.ThreadingHTTPServer):
    request_queue_size = 128
    folder_status = absent_status = 404
    longest_range, has_etags = 1 << 60, True

    def __init__(self, folder):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.requests, self.sizes = [], []
        self.locate = lambda path, query: folder / path
        self.refuse = lambda path: None  # or a status


@contextlib.contextmanager
def serving(folder):
    pytest.importorskip("aiohttp")
    with WebServer(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
