"""Headless Chromium for the tests of pages."""

from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from playwright.async_api import async_playwright

from tests.support.needs import program

PHONE = {"width": 375, "height": 740}
DESKTOP = {"width": 1200, "height": 900}
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@asynccontextmanager
async def browser_page(viewport=DESKTOP, **context_options):
    """A Playwright page. A script error, a breach of the page's policy or a request abroad fails the test."""
    chromium = program("chromium")
    faults = []

    def on_request(request):
        url = urlsplit(request.url)
        if url.scheme in ("http", "https") and url.hostname not in ("127.0.0.1", "localhost"):
            faults.append(f"the page asked for {request.url}")

    def on_console(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
        try:
            page = await browser.new_page(viewport=viewport, **context_options)
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("request", on_request)
            page.on("console", on_console)
            yield page
        finally:
            await browser.close()
    assert not faults, faults
