"""Real headless Chromium, which fails a test on any console message or any request to another host."""

import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright

from validation.rigs.processes import PATIENCE

_FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_FLAGS += ["--disable-component-update", "--disable-sync"]
_PATH = shutil.which("chromium") or shutil.which("chromium-browser")

needs_chromium = pytest.mark.skipif(_PATH is None, reason="Chromium is not on PATH")


@asynccontextmanager
async def browsing(home, tolerated=(), **options):
    """A page that may only ask for addresses that begin with `home`."""
    faults = []

    def hear(text):
        if not any(part in text for part in tolerated):
            faults.append(text)

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=_PATH, args=_FLAGS)
        try:
            page = await browser.new_page(**options)
            page.set_default_timeout(1000 * PATIENCE)
            page.on("console", lambda message: hear(message.text))
            page.on("pageerror", lambda error: hear(str(error)))
            page.on("request", lambda request: request.url.startswith((home, "data:")) or faults.append(request.url))
            yield page
        finally:
            await browser.close()
    assert faults == []


async def drawn(page, card, name):
    """The values of a plot's trace as Plotly holds them, or an empty list."""
    script = """([card, name]) => Array.from(document.querySelector(`[data-key="${card}"] .plot`)
        ?._fullData?.find((trace) => trace.meta === name)?.y ?? [])"""
    return await page.evaluate(script, [card, name])
