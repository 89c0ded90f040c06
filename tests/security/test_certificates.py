import os
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.security import trust
from opcua_softsensor.security.certificates import self_signed
from opcua_softsensor.security.identity import SERVER, certificate_path, identity_for
from opcua_softsensor.security.trust import TrustDecision, TrustList
from validation.rigs.security import Program, key_of


def test_ours_is_kept_until_a_host_name_is_added_and_a_damaged_one_is_not_replaced(tmp_path):
    first = identity_for(tmp_path, SERVER, ["lab-pc"]).certificate
    assert identity_for(tmp_path, SERVER, ["lab-pc"]).certificate == first
    second = identity_for(tmp_path, SERVER, ["lab-pc", "192.0.2.7"]).certificate
    assert (second.names("192.0.2.7"), second.names("LAB-PC"), second.uri) == (True, True, first.uri)
    path = certificate_path(tmp_path, SERVER)
    assert os.name == "nt" or path.with_suffix(".key.pem").stat().st_mode & 0o777 == 0o600
    for content, cause in ((b"junk", "damaged"), (Program("other").der, "not the RSA key")):
        path.write_bytes(content)
        with pytest.raises(ServiceError, match=cause):
            identity_for(tmp_path, SERVER)
        assert path.read_bytes() == content


def test_only_the_newest_strangers_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(trust, "MOST_REJECTED", 3)
    known, strangers = TrustList(tmp_path), [Program(f"stranger{number}").certificate for number in range(6)]
    assert {known.judge(stranger) for stranger in strangers} == {TrustDecision.UNKNOWN}
    assert len(known.rejected()) == 3
    assert strangers[-1] in known.rejected().values()


def test_a_file_dropped_into_the_folder_is_trusted_beside_a_damaged_one(tmp_path):
    known, program = TrustList(tmp_path), Program("screen")
    known.trusted_folder.mkdir(parents=True)
    (known.trusted_folder / "broken.der").write_bytes(program.der[:100])
    (known.trusted_folder / "Screen.PEM").write_bytes(program.x509.public_bytes(Encoding.PEM))
    assert known.judge(program.certificate) == TrustDecision.TRUSTED
    assert known.judge(Program("screen").certificate) == TrustDecision.UNKNOWN  # the same name, address and key
    known.revoke(program.certificate)
    assert known.judge(program.certificate) == TrustDecision.UNKNOWN


def test_a_strangers_name_cannot_write_to_the_terminal():
    assert self_signed(key_of(), "a\x1b[2J\nb", "urn:a", [], timedelta(days=1)).name == "a?[2J?b"
