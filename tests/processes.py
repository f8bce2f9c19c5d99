"""The command line in a real process."""

import signal
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "lindkit"]


def _hear_interrupts():
    """A shell's background job ignores Ctrl-C, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(folder, *arguments, **keywords):
    if sys.platform != "win32":
        keywords.setdefault("preexec_fn", _hear_interrupts)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], cwd=folder, **pipes | keywords)


def finish(process, status=0):
    out, err = process.communicate(timeout=300)
    assert process.returncode == status, err
    assert "Traceback" not in err, err
    return out, err


def wait_for(condition, process=None):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.poll() is None)
        time.sleep(0.005)
