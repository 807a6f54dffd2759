import signal
import subprocess
import sys

import pytest

from swingdesk.cli.interrupt import prompt_interrupt

# The hash takes hours and never returns to Python, like a long solve.
STUCK = """
import hashlib
from swingdesk.cli.main import app, main

@app.command()
def stuck():
    print("started", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1, 6400)

main(["stuck"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_command_that_is_inside_compiled_code():
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{STUCK}"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.3)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()


def test_a_ctrl_c_that_a_kernel_has_wrapped_is_no_crash():
    with pytest.raises(SystemExit, match="130"), prompt_interrupt():
        raise SystemError from KeyboardInterrupt()
    with pytest.raises(SystemError), prompt_interrupt():
        raise SystemError from ValueError()
