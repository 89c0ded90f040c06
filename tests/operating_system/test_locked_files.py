"""A backup or a virus scanner may hold any file for a while."""

import sys
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import pytest

from opcua_softsensor.errors import ServiceError
from opcua_softsensor.security import certificates
from opcua_softsensor.security.admission import ANYONE, Admission, troubles
from opcua_softsensor.security.identity import SERVER, certificate_path, identity_for
from opcua_softsensor.security.trust import TrustDecision, TrustList
from opcua_softsensor.whole_files import write_whole
from validation.rigs.security import Program, key_of


@contextmanager
def locked(path):
    """For real on Windows. Linux has no such locks, so there reading is made to fail."""
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
        try:
            yield
        finally:
            _winapi.CloseHandle(handle)
    else:
        read = Path.read_bytes

        def refusing(one):
            if one == path:
                raise PermissionError(13, "Permission denied", str(one))
            return read(one)

        with patch.object(Path, "read_bytes", refusing):
            yield


def file_of(program, trust):
    return trust.trusted_folder / f"{program.certificate.thumbprint}.der"


def test_a_locked_certificate_ends_no_session_and_hides_no_revocation(tmp_path):
    screen, leaver = (Program(name).trusted_in(tmp_path) for name in ("screen", "leaver"))
    admission, served = Admission(tmp_path), Program("server").certificate
    assert admission.reviewer()(leaver.certificate, ANYONE) == ANYONE
    with locked(path := file_of(screen, admission.trust)):
        file_of(leaver, admission.trust).unlink()
        review = admission.reviewer()
        assert (review(screen.certificate, ANYONE), review(leaver.certificate, ANYONE)) == (ANYONE, None)
        assert admission.trust.judge(screen.certificate) is TrustDecision.TRUSTED
        (trouble,) = troubles(tmp_path, served, True, False)
        assert f"{path} cannot be read: another program has locked it" in trouble
    assert troubles(tmp_path, served, True, False) == []


def test_a_certificate_that_was_never_read_is_not_called_unknown(tmp_path):
    screen, trust = Program("screen").trusted_in(tmp_path), TrustList(tmp_path)
    with locked(file_of(screen, trust)):
        assert trust.judge(screen.certificate) is TrustDecision.UNREADABLE
        with pytest.raises(ServiceError, match="locked"):
            trust.pick(screen.certificate.thumbprint, trusted_only=True)
    assert (trust.judge(screen.certificate), trust.rejected()) == (TrustDecision.TRUSTED, {})


def test_no_one_is_told_to_replace_our_certificate_because_it_is_locked(tmp_path):
    identity_for(tmp_path, SERVER)
    with locked(certificate_path(tmp_path, SERVER)), pytest.raises(ServiceError, match=r"locked it.*read it\.$"):
        identity_for(tmp_path, SERVER)


def test_with_the_clock_set_back_the_advice_is_to_set_it_right(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "_CLOCK_SKEW", -timedelta(days=30))
    early = certificates.self_signed(key_of(), "early", "urn:early", [])
    TrustList(tmp_path).accept(early)
    found = troubles(tmp_path, early, True, False)
    assert [("set this computer's clock right" in one, "revoke" in one) for one in found] == [(True, False)] * 2


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to replace an open file")
def test_a_result_replaces_a_file_that_is_open_for_a_moment(tmp_path, monkeypatch):
    path, replace = tmp_path / "out.csv", Path.replace
    path.write_bytes(b"old")
    scanner = path.open("rb")

    def let_go_after_one_try(draft, target):
        try:
            return replace(draft, target)
        finally:
            scanner.close()

    monkeypatch.setattr(Path, "replace", let_go_after_one_try)
    write_whole(path, b"new")
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [b"new"]
