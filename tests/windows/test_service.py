"""The unzipped folder as a Windows service."""

import asyncio
import socket
from functools import partial
from urllib.parse import urlparse

import pytest

from opcua_softsensor.errors import InputError, ServiceError
from tests.support.commands import softsensor
from tests.support.heater import heated
from validation.rigs.processes import Tags, until
from validation.rigs.security import Program
from validation.rigs.services import write_configuration

NAME = "softsensor-test"


async def test_it_serves_stops_safely_and_resumes_its_batch(prompt):
    plc, path, endpoint = heated(prompt.folder, security="encrypted")
    data, typed = prompt.folder / "softsensor-data", partial(asyncio.to_thread, prompt)
    screen = Program("screen").trusted_in(data)
    add = f"softsensor users add {path.name} ada --role engineer --password-stdin"
    prompt(f"echo open-sesame | {add}", "ends with a space", 2)
    prompt(f"echo open-sesame| {add}", "Added ada")

    async def batch():
        async with screen.session(endpoint, "ada", "open-sesame") as client:
            await Tags(client, "R").cycles(2)
            return await Tags(client, "R").read("Status.BatchStart")

    async with plc.running():
        try:
            await typed(f"softsensor service install {path.name} --name {NAME}", "It is running.")
            await until(lambda: plc.last("Heater"))
            started = await batch()
            status = await typed(f"softsensor service status --name {NAME}", "is running")
            assert all(text in status for text in (str(path), "LocalService", "Starts at boot yes", "serving 1"))

            await typed(f"net stop {NAME}")
            await until(lambda: "the service has stopped" in (data / "softsensor.log").read_text("utf-8"))
            assert plc.last("Heater") is False
            await typed(f"softsensor service status --name {NAME}", "is stopped.", 1)

            await typed(f"net start {NAME}")
            await until(lambda: plc.last("Heater"), 180)
            assert await batch() == started
        finally:
            await typed(f"softsensor service remove --name {NAME}", "Removed")
        assert plc.last("Heater") is False
    with pytest.raises(ServiceError, match="is not installed"):
        softsensor("service", "status", "--name", NAME)


def test_a_start_that_fails_is_explained_and_installing_again_replaces_it(prompt):
    path, endpoint = write_configuration(prompt.folder)
    with socket.create_server(("127.0.0.1", urlparse(endpoint).port)):
        prompt(f"softsensor service install {path.name} --name {NAME}", "address already in use", 1)
    try:
        other = path.rename(path.with_name("other.toml"))
        assert "this replaces the service for" in softsensor("service", "install", other, "--name", NAME, "--no-start")
        prompt(f"softsensor service status --name {NAME}", str(other), 1)
    finally:
        softsensor("service", "remove", "--name", NAME)


def test_refusals_name_the_remedy(prompt, monkeypatch):
    from opcua_softsensor.service.installed import windows_api

    plant = {"endpoint": "opc.tcp://127.0.0.1:4841", "user": "soft", "password_env": "SECRET"}
    path, _ = write_configuration(prompt.folder, plants={"plc": plant})
    with pytest.raises(InputError, match="Use password_file"):
        softsensor("service", "install", path, "--name", NAME)
    with pytest.raises(InputError, match="was not made by"):
        softsensor("service", "status", "--name", "Spooler")

    def deny_all_but_looking(machine, database, access, opening=windows_api.open_manager):
        if access != 1:  # under Wine everyone is an administrator
            raise OSError(13, "Access is denied", None, 5)
        return opening(machine, database, access)

    monkeypatch.setattr(windows_api, "open_manager", deny_all_but_looking)
    with pytest.raises(ServiceError, match="elevated prompt"):
        softsensor("service", "install", write_configuration(prompt.folder)[0], "--name", NAME)
    assert list(prompt.folder.iterdir()) == [path]
