"""This module starts headless Chromium and the small web servers that the page's tests need."""

import contextlib
import http.client
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect, sync_playwright

USER, PASSWORD = "operator", "not-a-secret"
AUTHENTICATION = {"AuthenticationEnabled": True, "RegisteredUsers": {USER: PASSWORD}}

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    # Names under .test resolve to loopback but are not trusted, like plain HTTP in a hospital.
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    program = shutil.which("chromium")
    assert program, "Chromium is missing; `make test` provides it"
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_FLAGS)


@contextlib.contextmanager
def signed_in(browser, **options):
    """Yield a tab that is signed in.

    An exception in a script, or a breach of the page's Content Security Policy, fails the test.
    """
    credentials = {"username": USER, "password": PASSWORD}
    faults = []
    with browser.new_context(http_credentials=credentials, **options) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "script-src" in line.text and faults.append(line.text))
        page.on("console", lambda line: "style-src" in line.text and faults.append(line.text))
        yield page
    assert not faults


def settled(page):
    """Wait until the view has loaded all of its parts."""
    page.wait_for_selector("main > *")
    expect(page.locator("[aria-busy]")).to_have_count(0)
    return page


def prefixing_proxy(orthanc, prefix):
    """Return a context that serves Orthanc under `prefix` only, and yields the proxy's port.

    The proxy rewrites the header Host, as real proxies do.
    """

    def answer(request):
        if not request.path.startswith(f"{prefix}/"):
            return 404, [], b""
        body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        headers = {**request.headers, "X-Forwarded-Host": request.headers["Host"]}
        del headers["Host"]
        link = http.client.HTTPConnection("127.0.0.1", orthanc.http_port, timeout=60)
        with contextlib.closing(link):
            link.request(request.command, request.path.removeprefix(prefix), body, headers)
            response = link.getresponse()
            own = ("connection", "keep-alive", "content-length")
            kept = [pair for pair in response.getheaders() if pair[0].lower() not in own]
            return response.status, kept, response.read()

    return _serving(answer)


def other_site(html):
    """Return a context that serves one HTML page, and yields its port."""
    return _serving(lambda _: (200, [("Content-Type", "text/html")], html.encode()))


@contextlib.contextmanager
def _serving(answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = answer(self)
            self.send_response_only(status)
            for name, value in [*headers, ("Content-Length", len(body))]:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_DELETE = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
