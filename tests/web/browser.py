"""Headless Chromium, with a note of everything that a page must never do."""

import shutil
from contextlib import asynccontextmanager

import pytest

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@asynccontextmanager
async def visit(url, width=1920, height=1080):
    """Yields the page, and a list of its errors, dialogs and requests that leave `url`."""
    from playwright.async_api import async_playwright, expect

    expect.set_options(timeout=60_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        # Far from every site's own zone, which the page must show regardless.
        page = await browser.new_page(viewport={"width": width, "height": height}, timezone_id="Asia/Tokyo")
        page.set_default_timeout(60_000)
        faults = []
        page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: faults.append(f"dialog: {dialog.message}") or dialog.dismiss())
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        await page.goto(url)
        yield page, faults
        await browser.close()
