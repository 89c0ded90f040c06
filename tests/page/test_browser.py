"""The live page in real Chromium."""

from contextlib import AsyncExitStack

import pytest

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.health import Health, Status
from opcua_softsensor.estimators.interface import Sample
from opcua_softsensor.service.service import serving
from opcua_softsensor.service.stand_in import StandIn, simulate
from validation.rigs.browser import browsing, drawn, needs_chromium
from validation.rigs.processes import free_endpoint, free_port, started, until
from validation.rigs.services import PUSHED, write_configuration

pytestmark = needs_chromium

MARKUP = '<img src="x" onerror="console.error(1)"><b>%{y}</b>'
BIOMASS = "estimate.0"
SUBSCRIBED = {
    "model": "stirred-tank",
    "cycle": "500 ms",
    "sample_interval": "500 ms",
    "signals": {"do": {"tag": "ns=2;s=DO"}, "irradiance": {"tag": "ns=2;s=Light"}},
    "simulation": {"inputs": {"irradiance": 200}},
}


def configured(folder, reactor, **tables):
    port = free_port()
    path, _ = write_configuration(folder, reactor, web={"port": port}, **tables)
    return Configuration(path), f"http://127.0.0.1:{port}/"


async def test_the_page_updates_and_shows_a_late_result_and_a_lost_plant(tmp_path):
    plants = {"scada": {"endpoint": free_endpoint(), "security": "none"}}
    configuration, url = configured(tmp_path, SUBSCRIBED, plants=plants)
    stand_in = StandIn(configuration, simulate(configuration, configuration.designs(), seed=0), 1, patient=False)
    async with serving(configuration) as service, browsing(url) as page:
        reactor = service.reactors["R"]
        await page.goto(url)
        await page.wait_for_selector(f'[data-key="{BIOMASS}"][data-tone="fault"] .flag:text-is("Bad")')
        async with stand_in.serving():
            await page.wait_for_selector('#health:text-is("Normal")')
            taken = reactor.snapshot.time

            def soon_after():
                """By its time and not its row, as the page may be many cycles behind."""
                return page.evaluate(_ESTIMATE_AT, taken + 1000)

            before = await until(soon_after)
            result = 1.3 * before
            await reactor.enter(Sample({"biomass": result}), taken, MARKUP)
            shown = await until(lambda: _results(page))
            assert shown == pytest.approx([result])
            assert await page.evaluate(_RESULT_TIME) == taken

            async def past_is_corrected():
                return await soon_after() == pytest.approx(result, rel=0.1)

            await until(past_is_corrected)
        await page.wait_for_selector('#message:has-text("lost")')
        await page.wait_for_selector(f'[data-key="{BIOMASS}"] .flag:has-text("Uncertain")')
        assert await page.text_content("#health") == "Out of specification"
        await until(lambda: drawn(page, BIOMASS, "Uncertain"))

        reactor.concerns["test"] = Status(Health.MAINTENANCE_REQUIRED, MARKUP)
        await page.click('#views a:text-is("Laboratory")')
        await page.wait_for_selector('td:has-text("onerror")')
        await page.wait_for_selector('#message:has-text("onerror")')
        assert await page.locator("main img, main b").count() == 0


_ESTIMATE_AT = """(time) => {
    const traces = document.querySelector('[data-key="estimate.0"] .plot')?._fullData;
    const trace = traces?.find(({ meta }) => meta === "Estimate");
    return trace?.y[trace.x.findIndex((x) => x >= time)];
}"""
_RESULT_TIME = """() => document.querySelector('[data-key="estimate.0"] .plot')._fullData
    .find((trace) => /Laboratory|Surprising/.test(trace.meta)).x[0]"""


async def _results(page):
    return await drawn(page, BIOMASS, "Laboratory") or await drawn(page, BIOMASS, "Surprising result")


async def test_a_phone_finds_a_reactor_copies_a_node_id_and_sees_the_service_go_and_return(tmp_path):
    slow = PUSHED | {"cycle": "1 s"}
    configuration, url = configured(tmp_path, slow, reactors={"Tank 2": slow})
    phone = {"viewport": {"width": 360, "height": 700}, "permissions": ["clipboard-read", "clipboard-write"]}
    async with browsing(url, ["net::ERR_"], **phone) as page, AsyncExitStack() as running:
        await running.enter_async_context(serving(configuration))
        await page.goto(url)
        await page.fill("#find-reactor", "tank")
        await page.click(".tile:visible")

        async def says_it_has_copied():
            """It says so for three seconds, which a busy computer may miss."""
            await page.click(f'[data-key="{BIOMASS}"] .copy')
            return await page.is_visible("#toast")

        await until(says_it_has_copied)
        assert await page.evaluate("navigator.clipboard.readText()") == "ns=2;s=Tank 2.Estimates.biomass.Value"
        for view, sign in (("Signals", '[data-key="innovation.0"]'), ("Tuning", 'td:has-text("R.do")')):
            await page.click(f'#views a:text-is("{view}")')
            await page.wait_for_selector(sign)
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        await running.aclose()
        await page.wait_for_selector('#lost:has-text("No connection to the service since")')
        assert await page.text_content("#health") == "Unknown"
        async with serving(configuration):
            await page.wait_for_selector("#lost", state="hidden")
            assert await page.text_content("#health") == "Failure"
            await page.goto("data:,")


async def test_the_demo_prints_its_addresses_shows_the_truth_and_zooms(capfd):
    port, web_port, printed = free_port(), free_port(), []
    url = f"http://127.0.0.1:{web_port}/"
    with started("demo", "stirred-tank", "--port", port, "--web-port", web_port):
        await until(lambda: printed.append(capfd.readouterr().out) or "Try reading" in "".join(printed))
        assert url in "".join(printed)
        assert f"opc.tcp://127.0.0.1:{port}" in "".join(printed)
        async with browsing(url, timezone_id="Asia/Kolkata") as page:
            await page.goto(url)

            async def truth():
                values = await drawn(page, BIOMASS, "Truth")
                return len(values) > 30 and values

            assert (await until(truth))[0] == pytest.approx(0.12)
            box = await page.locator(f'[data-key="{BIOMASS}"] .nsewdrag').bounding_box()
            await page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50)
            await page.mouse.down()
            await page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50, steps=3)
            await page.mouse.up()
            await page.wait_for_selector('#ranges a[aria-current]:text-is("Zoomed")')

            async def starts_later():
                values = await drawn(page, BIOMASS, "Truth")
                return values and values[0] > 0.1201

            await until(starts_later)
