"""The short form of validation/faults.py and soak/kills.py, and troubles that only a real process can have."""

import subprocess

import psutil
import pytest

from validation.faults import plant_faults, tank_site
from validation.rigs.processes import PATIENCE, command_line, connected, free_endpoint
from validation.soak.kills import FAULTS, Trial, first_spans


async def test_nothing_that_was_acknowledged_is_lost_to_a_kill(tmp_path):
    tally = await Trial(tmp_path, 0, first_spans()).run(["migration", "back-fill", "reload"])
    assert tally["kills"] == tally["journals that opened"] == 3
    assert min(tally["writes acknowledged"], tally["results acknowledged"]) > 0
    assert tally["cycles compared with an unbroken run"] > 30
    assert [fault for fault in FAULTS if tally[fault]] == []


async def test_a_plant_that_restarts_or_freezes_is_noticed_and_found_again(tmp_path):
    assert len(await plant_faults(tmp_path, restarts=1, freezes=1)) == 4  # each is there only once it has happened


async def test_a_second_process_is_refused_and_the_first_goes_on(tmp_path):
    site = tank_site(tmp_path)
    with site.running("run"):
        async with connected(site.endpoint) as tags:
            for override, message in (
                (f"server.endpoint={free_endpoint()}", "another softsensor process is using the folder"),
                ("server.data_dir=other", "cannot listen on"),
            ):
                arguments = command_line("run", site.path, "--set", override)
                second = subprocess.run(arguments, capture_output=True, text=True, check=False, timeout=PATIENCE)
                assert second.returncode == 1
                assert message in second.stderr
                assert "Traceback" not in second.stderr
            assert await tags.write("Tuning.R.do", 0.5) == "Good"


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="this system cannot limit a process's files")
async def test_while_the_system_refuses_writes_so_does_the_service(tmp_path):
    site = tank_site(tmp_path)
    with site.running("run") as service:
        async with connected(site.endpoint) as tags:
            assert await tags.write("Tuning.R.do", 0.5) == "Good"
            usual = service.rlimit(psutil.RLIMIT_FSIZE)
            service.rlimit(psutil.RLIMIT_FSIZE, (4096, usual[1]))
            assert await tags.write("Tuning.R.do", 0.7) == "BadResourceUnavailable"
            await tags.wait("Status.Message", lambda message: "writes are refused" in message)
            await tags.cycles(2)
            assert await tags.read("Tuning.R.do") == 0.5
            service.rlimit(psutil.RLIMIT_FSIZE, usual)
            await tags.wait("Status.Message", lambda message: "writes are refused" not in message)
            assert await tags.write("Tuning.R.do", 0.9) == "Good"
    assert [row["new"] for row in site.exported("--audit") if row["action"] == "change"] == ["0.5", "0.9"]
