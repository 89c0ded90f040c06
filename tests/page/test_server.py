"""The page's server, over HTTP on loopback."""

import base64
import math
import socket
from contextlib import asynccontextmanager

import aiohttp
import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from prometheus_client.parser import text_string_to_metric_families

from opcua_softsensor import times
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.configuration.settings import WebSettings
from opcua_softsensor.engine.cycles import Quality, Reading
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.presentation.page import server
from opcua_softsensor.presentation.page.subject import Pulses, Subject, Truth
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.roles import Role
from opcua_softsensor.service.page import site_of
from opcua_softsensor.service.service import serving
from tests.support.journal import START, reactor_on_journal, run_tank, tank
from validation.rigs.processes import free_port, until
from validation.rigs.services import PUSHED, write_configuration


@asynccontextmanager
async def page_of(folder, reactor=PUSHED, **web):
    web = {"port": free_port(), **web}
    configuration = Configuration(write_configuration(folder, reactor, web=web)[0])
    async with serving(configuration) as service, aiohttp.ClientSession(f"http://127.0.0.1:{web['port']}") as http:
        yield service, http


async def get(http, path, **headers):
    async with http.get(path, headers=headers) as response:
        await response.read()
        return response


def login(password):
    return "Basic " + base64.b64encode(f"ann:{password}".encode()).decode()


async def samples(http):
    families = text_string_to_metric_families(await (await get(http, "/metrics")).text())
    return {(one.name, one.labels.get("name")): one.value for family in families for one in family.samples}


async def test_a_script_that_the_browser_holds_is_not_sent_again(tmp_path):
    async with page_of(tmp_path) as (_, http):
        tags = [(await get(http, f"/static/{name}.js")).headers["ETag"] for name in ("page", "view")]
        answers = [await get(http, "/static/page.js", **{"If-None-Match": tag}) for tag in tags]
        assert [answer.status for answer in answers] == [304, 200]


async def test_a_process_value_that_the_loop_would_not_act_on_says_so(tmp_path):
    looped = PUSHED | {"loops": {"air": {"process_value": "do", "mode": "manual"}}}
    async with page_of(tmp_path, looped) as (service, http):

        async def caption_has(text):
            return text in (await (await get(http, "/api/state")).json())["reactor"]["cards"]["loop.0"]["caption"]

        for quality, text in ((Quality.DOUBTFUL, "5.400 mg/L (not trusted)"), (Quality.GOOD, "5.400 mg/L \u00b7")):
            service.reactors["R"].intake.add("do", Reading(times.now(), 5.4, quality))
            await until(lambda text=text: caption_has(text))


async def test_metrics_and_health_follow_the_reactor_and_give_no_bad_number(tmp_path, monkeypatch):
    async with page_of(tmp_path) as (service, http):
        reactor, found = service.reactors["R"], await samples(http)
        assert found["softsensor_health", None] == 1
        assert math.isnan(found["softsensor_estimate", "biomass"])
        assert (await (await get(http, "/healthz")).json())["status"] == "degraded"
        for name, value in (("do", 5.4), ("irradiance", 0)):
            reactor.intake.add(name, Reading(times.now(), value))
        await until(lambda: reactor.status.health == 0)
        found = await samples(http)
        assert found["softsensor_estimate", "biomass"] == pytest.approx(reactor.tuning["x0.biomass"], rel=0.05)
        assert found["softsensor_signal", "do"] == 5.4
        assert found["softsensor_cycles_total", None] > 0
        assert (await (await get(http, "/healthz")).json())["status"] == "ok"

        await reactor.tune({"R.do": 0.5}, "ann")
        rows = (await (await get(http, "/api/table/tuning?reactor=R")).json())["rows"]
        assert [row["cells"][:2] for row in rows if row["tone"]] == [["R.do", "0.5"]]

        subject = site_of(service, {}).subjects["R"]
        assert not subject.is_stale
        monkeypatch.setattr(times, "now", lambda now=times.now: now() - times.HOUR)  # the clock is set back
        await until(lambda: subject.is_stale)
        card = (await (await get(http, "/api/state")).json())["reactor"]["cards"]["estimate.0"]
        assert card["flag"] == "Uncertain, stale"


async def test_only_reading_under_our_own_names_is_answered(tmp_path):
    async with page_of(tmp_path) as (_, http):
        for host in ("localhost:8050", "127.0.0.1", "[::1]:1"):
            assert (await get(http, "/", Host=host)).status == 200
        for host in ("plant.example", "localhost.example", "127.0.0.1.example", "192.0.2.1", "localhost:1@example"):
            assert (await get(http, "/api/state", Host=host)).status == 403
        assert "default-src 'none'" in (policy := (await get(http, "/")).headers["Content-Security-Policy"])
        assert "unsafe" not in policy
        async with http.post("/api/state") as response:
            assert response.status == 405
        for query in ("last=x", "last=-1", "start=5&end=5", f"last={10**30}", "start=1"):
            assert (await get(http, f"/api/figures?reactor=R&cards=estimate.0&{query}")).status == 400
        assert (await get(http, "/api/figures?reactor=S")).status == 404
        assert await (await get(http, "/api/figures?reactor=R&cards=estimate.99,x,loop.0,signal.-1")).json() == {}
        assert (await get(http, "/api/table/tags?reactor=R")).status == 200


async def test_beyond_loopback_needs_an_account(tmp_path):
    """The application is made for every address, and is bound to loopback alone."""
    settings, port, accounts = WebSettings(host="0.0.0.0", names=["PC7.example"]), free_port(), Accounts(tmp_path)
    async with page_of(tmp_path) as (service, _):
        with pytest.raises(InputError, match="there is no account"):
            server.application(site_of(service, {}), settings, accounts)
        accounts.add("ann", Role.VIEWER, "gr\u00fcn: long enough")
        app = server.application(site_of(service, {}), settings, accounts)
        async with (
            server.listening(app, "127.0.0.1", port, None),
            aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http,
        ):
            right = login("gr\u00fcn: long enough")
            for path in ("/", "/metrics", "/api/state", "/static/page.js"):
                assert (await get(http, path)).status == 401
                assert (await get(http, path, Authorization=right, Host="pc7.example")).status == 200
            for wrong in (login("wrong"), "Basic !", "Basic /w==", "Bearer x"):
                assert (await get(http, "/", Authorization=wrong)).status == 401
            assert (await get(http, "/", Authorization=right, Host="other.example")).status == 403
            assert (await get(http, "/healthz")).status == 200
            accounts.remove("ann")
            assert (await get(http, "/", Authorization=right)).status == 401


@pytest.mark.parametrize(
    ("web", "message"),
    [
        ({"host": "pc7"}, "must be an IP address"),
        ({"names": ["pc7:80"]}, "not a host name"),
        ({"names": ["proxy.example"]}, "there is no account"),
        ({"certificate": "none.pem"}, "web.certificate: cannot load"),
        ({"private_key": "key.pem"}, "no certificate"),
    ],
)
async def test_a_wrong_setting_is_explained(tmp_path, web, message):
    with pytest.raises(InputError, match=message):
        async with page_of(tmp_path, **web):
            pass


async def test_a_certificate_gives_https(tmp_path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=localhost")
    validity = times.to_datetime(0), times.to_datetime(times.now() + times.DAY)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *validity).sign(key, hashes.SHA256())
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (tmp_path / "page.pem").write_bytes(certificate.public_bytes(Encoding.PEM) + secret)
    port, pinned = free_port(), aiohttp.Fingerprint(certificate.fingerprint(hashes.SHA256()))
    async with (
        page_of(tmp_path, port=port, certificate="page.pem"),
        aiohttp.ClientSession() as http,
        http.get(f"https://127.0.0.1:{port}/healthz", ssl=pinned, headers={"Connection": "close"}) as response,
    ):
        assert "status" in await response.json()


async def test_a_port_in_use_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ServiceError, match=r"port \d+ is in use"):
        async with page_of(tmp_path, port=taken.getsockname()[1]):
            pass


async def test_a_loop_shows_its_demand_and_pulse(tmp_path):
    loop = {"mode": "manual", "manual_output": 40, "tolerance": "200 ms"}
    async with page_of(tmp_path, PUSHED | {"loops": {"air": loop}}) as (_, http):

        async def has_pulsed():
            figures = await (await get(http, "/api/figures?reactor=R&cards=loop.0")).json()
            traces = figures.get("loop.0", {}).get("data", ())
            found = {one["name"]: set(np.frombuffer(base64.b64decode(one["y"]["bdata"]), "<f4")) for one in traces}
            return found.get("Pulse") == {0, 100} and 40 in found["Demand"]

        await until(has_pulsed)


async def test_estimates_far_behind_a_plants_clock_are_stale(tmp_path):
    async with reactor_on_journal(tank(tmp_path).design(), tmp_path, START) as reactor:
        await run_tank(reactor, 2)
        assert not Subject(reactor, {}).is_stale
        reactor.plant_time += 2 * times.HOUR
        assert Subject(reactor, {}).is_stale


def test_the_recorders_stay_small():
    truth, pulses = Truth(["x", "unknown"], rows=100), Pulses()
    for time in range(10_000):
        truth.add(time, {"x": 2.0 * time})
        pulses.add(time, 50.0, time % 2 == 0)
    np.testing.assert_allclose(truth.at(np.array([0, 5000, 9999, 10_000]))[:, 0], [0, 10_000, 19_998, np.nan])
    assert 50 < len(pulses.latest(0, 10_000)[0]) < 70
