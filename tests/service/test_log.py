import io
import logging
import threading

from opcua_softsensor.service import log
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


def test_a_console_that_takes_nothing_holds_up_no_one(monkeypatch, caplog):
    monkeypatch.setattr(log, "_MOST_WAITING", 3)
    caplog.set_level(logging.INFO, "opcua_softsensor")  # for it to be put back afterwards
    entered, released, emptied = threading.Event(), threading.Event(), threading.Event()

    class Console(io.StringIO):
        def write(self, text):
            entered.set()
            assert released.wait(60)
            if text.endswith(" d\n"):
                emptied.set()
            return super().write(text)

    console, logger = Console(), logging.getLogger("opcua_softsensor.test")
    with log.logging_to(console):
        logger.info("a")
        assert entered.wait(60)
        for text in "bcdef":
            logger.info(text)
        released.set()
        assert emptied.wait(60)
        logger.info("g")
    lines = [line.partition("Z INFO ")[2] for line in console.getvalue().splitlines()]
    assert lines == ["a", "b", "c", "d", "g [2 lines before this found no reader]"]


def test_a_full_log_file_makes_way_for_a_new_one(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "LARGEST_FILE", 100)
    with log.logging_to(None, tmp_path / "a.log"):
        for word in ("one", "two", "three", "four", "O₂"):
            logging.getLogger("opcua_softsensor").info("%s %s", word, "." * 30)
    kept = {
        path.name: [line.split()[3] for line in path.read_text("utf-8").splitlines()] for path in tmp_path.iterdir()
    }
    assert kept == {"a.log.1": ["three", "four"], "a.log": ["O₂"]}
