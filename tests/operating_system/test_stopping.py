"""However the system asks the service to end, the heater goes off."""

import subprocess
import sys

import pytest

from tests.support.heater import heated
from validation.rigs.processes import until

# The service, and a thread that does as the system would once the file `now` appears.
SCRIPT = """
import ctypes, os, pathlib, signal, sys, threading, time
from opcua_softsensor.cli import main

def log_off():
    user32 = ctypes.windll.user32
    (thread,) = (one for one in threading.enumerate() if one.name == "session")
    send = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(
        lambda window, _: user32.SendMessageW(ctypes.c_void_p(window), 0x16, 1, 0) or 1
    )
    user32.EnumThreadWindows(thread.native_id, send, 0)
    os._exit(0)

def close_the_console():
    ctypes.windll.kernelbase.CtrlRoutine(2)
    os._exit(0)

def ask():
    while not pathlib.Path(sys.argv[2]).with_name("now").exists():
        time.sleep(0.05)
    {request}

threading.Thread(target=ask, daemon=True).start()
main()
"""
REQUESTS = (
    ["close_the_console()", "log_off()", "ctypes.windll.kernelbase.CtrlRoutine(1)"]
    if sys.platform == "win32"
    else ["os.kill(os.getpid(), signal.SIGHUP)"]  # tests/system has SIGTERM
)


@pytest.mark.parametrize("asking", REQUESTS)
async def test_the_safe_output_is_written_before_the_process_ends(tmp_path, asking):
    plc, path, _ = heated(tmp_path)
    script = SCRIPT.format(request=asking)
    if sys.platform != "win32":  # the tests themselves may run under nohup
        script = f"import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)\n{script}"
    async with plc.running():
        with (tmp_path / "log").open("w") as log:
            process = subprocess.Popen([sys.executable, "-c", script, "run", path], stdout=log, stderr=log)
        try:
            await until(lambda: plc.last("Heater") or process.poll() is not None)
            assert plc.last("Heater"), (tmp_path / "log").read_text("utf-8")
            (tmp_path / "now").touch()
            await until(lambda: process.poll() is not None)
        finally:
            process.kill()
            process.wait()
    assert plc.last("Heater") is False
    assert "stopping, as asked" in (tmp_path / "log").read_text("utf-8")
