"""The overview's answers and the entry form: over HTTP, and in Chromium at a desk's width and a phone's."""

import pytest

from opcua_softsensor.engine.cycles import Reading
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.roles import Role
from tests.page.test_server import login, page_of
from validation.rigs.browser import browsing, drawn, needs_chromium
from validation.rigs.processes import free_port, until
from validation.rigs.services import PUSHED

MARKUP = '<img src="x" onerror="console.error(1)">'
OURS = {"X-Softsensor": "entry"}
RESULT = {"action": "result", "values": {"biomass": 0.1}}
AIMED = PUSHED | {
    "uncertainty": "full",
    "cycle": "500 ms",
    "tuning": {"x0": {"biomass": 0.11}},
    "estimates": {"biomass": {"target": 0.3}},
}


async def post(http, content=RESULT, headers=OURS):
    async with http.post("/api/entries?reactor=R", json=content, headers=headers) as response:
        return (await response.json())["code"] if response.ok else response.status


async def estimating(reactor):
    await until(lambda: reactor.batch)
    for name, value in (("do", 6.5), ("irradiance", 200)):
        reactor.intake.add(name, Reading(reactor.now(), value))
    await until(lambda: reactor.snapshot and reactor.snapshot.belief.time)


async def test_there_is_no_form_unless_it_is_configured(tmp_path):
    async with page_of(tmp_path) as (_, http):
        assert await post(http) in (404, 405)


async def test_other_sites_and_wrong_entries_are_refused(tmp_path):
    async with page_of(tmp_path, entry_form=True) as (service, http):
        await estimating(reactor := service.reactors["R"])
        foreign = [{"Origin": "http://other.example"}, {"Sec-Fetch-Site": "same-site"}, {"Content-Type": "text/plain"}]
        assert [await post(http, headers=one) for one in ({}, *(OURS | one for one in foreign))] == [403] * 4
        wrong = [
            {"values": {"biomass": "1"}},
            {"action": "reset"},
            {"taken": 10**30},
            {"action": "event", "values": {}},
        ]
        assert [await post(http, RESULT | one) for one in wrong] == [400] * 4
        refused = [{"taken": 2**46}, {"taken": 0}, {"values": {"biomass": float("nan")}}, {"action": "withdraw"}]
        assert [await post(http, RESULT | one) for one in refused] == [-1, -2, -4, -6]
        assert not reactor.batch.schedule.notes


async def test_beyond_loopback_it_takes_an_operator_whose_name_is_recorded(tmp_path):
    accounts = Accounts(tmp_path / "softsensor-data")
    accounts.add("ann", Role.VIEWER, "a long password")
    async with page_of(tmp_path, entry_form=True, names=["pc7.example"]) as (service, http):
        await estimating(reactor := service.reactors["R"])
        ann = OURS | {"Authorization": login("a long password")}
        assert [await post(http), await post(http, headers=ann)] == [401, 403]
        accounts.change("ann", Role.OPERATOR)
        assert await post(http, headers=ann) == 1
        assert [one.note.user for one in await reactor.store.records(0, 2**60)] == ["ann"]


@needs_chromium
@pytest.mark.parametrize("width", [1280, 375])
async def test_the_overview_answers_and_the_form_enters_confirms_and_withdraws(tmp_path, width):
    url = f"http://127.0.0.1:{(port := free_port())}/"
    async with (
        page_of(tmp_path, AIMED, port=port, entry_form=True) as (service, _),
        browsing(url, viewport={"width": width, "height": 1400}) as page,
    ):
        await estimating(reactor := service.reactors["R"])
        await page.goto(url)
        await page.wait_for_selector('.answer:has-text("Harvest in")')
        await page.wait_for_selector('.answer:has-text("Next sample") .text:has-text("day")')
        await until(lambda: drawn(page, "estimate.0", "Forecast"))
        assert await page.evaluate("document.documentElement.scrollWidth") <= width

        async def enter(name, typed, reply):
            await page.select_option("[name=kind]", label=name)
            await page.fill("[name=amount]", typed)
            await page.click("[name=submit]")
            await page.wait_for_selector(f'.reply:has-text("{reply}")')

        await page.click('#views a:text-is("Enter")')
        await enter("biomass", MARKUP, "onerror")
        await enter("biomass", "-1", "Refused")
        await enter("biomass", "0.1", "Sample 1 accepted")
        await enter("biomass", "1,05", "Sample 2 accepted")
        await page.click('li:has-text("held back") button:text-is("Confirm")')
        await page.wait_for_selector('.reply:has-text("confirmed")')
        await enter("harvest", "20", "Event 4 accepted")
        entries = [note.entry for note in reactor.batch.schedule.notes]
        assert entries[1:] == [Sample({"biomass": 1.05}, confirmed=True), Jump("harvest", 20)]
        await reactor.batch.settled()  # or the list could be drawn anew between the two clicks
        await reactor.enter(Jump("dilution", 1), reactor.now(), MARKUP)
        await page.click('li:has-text("onerror") button:text-is("Withdraw")')
        await page.click('button:text-is("Yes, withdraw")')
        await page.wait_for_selector('.reply:has-text("Event 5 withdrawn")')
        assert await page.evaluate("document.documentElement.scrollWidth") <= width
        assert not await page.query_selector("main img")

        await page.click('#views a:text-is("Doubts")')
        await page.wait_for_selector('tr:has-text("k_light") span:text-is("12 %")')
        assert await page.evaluate("document.documentElement.scrollWidth") <= width

        await reactor.reset("ann")
        await estimating(reactor)
        await page.click('#views a:text-is("Batches")')
        await until(lambda: drawn(page, "batches.0", "The batch before"))
