import asyncio
import hashlib
import json
import os
import time

import pytest

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.security import accounts as throttle
from opcua_softsensor.security import passwords
from opcua_softsensor.security.accounts import Accounts
from opcua_softsensor.security.roles import Role
from validation.rigs.security import CHEAP, PASSWORD, add_accounts


def role_of(accounts, name, password):
    account = asyncio.run(accounts.log_in(name, password))
    return account and account.role


@pytest.fixture
def accounts(tmp_path, monkeypatch):
    monkeypatch.setattr(passwords, "COST", CHEAP)
    add_accounts(tmp_path)
    return Accounts(tmp_path)


def test_the_file_holds_a_scrypt_hash_and_only_its_owner_may_read_it(tmp_path):
    Accounts(tmp_path).add("ada", Role.OPERATOR, PASSWORD)
    path = tmp_path / "accounts.json"
    scheme, *cost, salt, digest = json.loads(path.read_text())["accounts"]["ada"]["password"].split("$")
    assert (scheme, cost) == ("scrypt", ["32768", "8", "3"])
    own = hashlib.scrypt(PASSWORD.encode(), salt=bytes.fromhex(salt), n=32768, r=8, p=3, maxmem=2**26, dklen=32)
    assert own.hex() == digest
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o600


def test_a_version_1_file_opens(tmp_path):
    digest = hashlib.scrypt("päss wörd".encode(), salt=b"\x01\x02", n=16, r=1, p=1, dklen=32).hex()
    entry = {"role": "operator", "password": f"scrypt$16$1$1$0102${digest}"}
    (tmp_path / "accounts.json").write_text(json.dumps({"version": 1, "accounts": {"ada": entry}}))
    assert role_of(Accounts(tmp_path), "ada", "pa\u0308ss wo\u0308rd") is Role.OPERATOR


def test_changes_by_another_process_are_seen_at_once(accounts, tmp_path):
    assert role_of(accounts, "viewer", PASSWORD) is Role.VIEWER
    assert role_of(accounts, "viewer", "") is role_of(accounts, "nobody", PASSWORD) is None
    Accounts(tmp_path).change("viewer", password="another one")
    assert role_of(accounts, "viewer", PASSWORD) is None
    Accounts(tmp_path).change("viewer", role=Role.ENGINEER)
    assert role_of(accounts, "viewer", "another one") is Role.ENGINEER
    Accounts(tmp_path).remove("viewer")
    assert role_of(accounts, "viewer", "another one") is None


async def test_repeated_failures_are_slowed_even_in_parallel_but_no_one_is_locked_out(accounts, monkeypatch):
    monkeypatch.setattr(throttle, "FIRST_PAUSE", 0.05)
    start = time.monotonic()
    assert await asyncio.gather(*(accounts.log_in("viewer", f"guess {n}", "a") for n in range(5))) == [None] * 5
    assert (await accounts.log_in("viewer", PASSWORD, "a")).role is Role.VIEWER
    assert time.monotonic() - start >= 0.05 + 0.1 + 0.2 - 0.02


def test_the_pause_is_capped_and_is_for_one_name_from_one_source():
    slower = throttle.Throttle()
    for _ in range(2000):
        slower.record(("ada", "a"), succeeded=False)
    assert 0 < slower.pause(("ada", "a")) <= throttle.LONGEST_PAUSE
    assert slower.pause(("ada", "b")) == 0
    slower.record(("ada", "a"), succeeded=True)
    assert slower.pause(("ada", "a")) == 0


@pytest.mark.parametrize(
    ("name", "password", "cause"),
    [
        ("Viewer", PASSWORD, "exists already"),
        ("anonymous", PASSWORD, "did not log in"),
        ("=cmd", PASSWORD, "cannot name"),
        ("ada\n", PASSWORD, "cannot name"),
        ("ada", "short", "8 to 1024"),
    ],
)
def test_a_bad_account_is_refused(accounts, name, password, cause):
    with pytest.raises(InputError, match=cause):
        accounts.add(name, Role.ENGINEER, password)
    assert len(accounts.all()) == 3


@pytest.mark.parametrize(("text", "cause"), [("{", "damaged"), ("[]", "damaged"), ('{"version": 2}', "newer release")])
def test_an_unreadable_file_lets_no_one_in_and_is_not_overwritten(accounts, text, cause):
    assert role_of(accounts, "viewer", PASSWORD) is Role.VIEWER
    accounts.path.write_text(text)
    assert role_of(accounts, "viewer", PASSWORD) is None
    with pytest.raises(ServiceError, match=cause):
        accounts.add("ada", Role.VIEWER, PASSWORD)
    assert accounts.path.read_text() == text
