import logging

from opcua_softsensor.service.log import Repeats


def passed(repeats, second, text, *arguments):
    record = logging.makeLogRecord({"msg": text, "args": arguments, "created": second})
    return record.getMessage() if repeats.filter(record) else None


def test_a_write_that_is_refused_on_every_scan_does_not_fill_the_log():
    repeats = Repeats()
    lines = [passed(repeats, scan / 10, "PBR1: %g %% is out of range", 101 + scan / 7) for scan in range(6001)]
    lines = [line for line in lines if line]
    assert len(lines) == 21
    assert lines[0] == "PBR1: 101 % is out of range"
    assert lines[19].endswith("[no more such lines for up to 10 min]")
    assert lines[20].endswith("[5980 such lines were left out]")


def test_other_lines_get_through_meanwhile():
    repeats = Repeats()
    for _ in range(100):
        passed(repeats, 0, "PBR1: do_1 is lost")
    assert passed(repeats, 1, "PBR1: do_1 is lost") is None
    assert passed(repeats, 1, "PBR2: do_1 is lost")
    assert passed(repeats, 1, "PBR1: do_2 is lost")
