"""A warm start must look like a cold one, or other tests could pass for the wrong reason."""

import os
import subprocess
import sys

import pytest

import warm_start

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="every start is cold here")
SHOW = "import os, sys; print('numpy' in sys.modules, os.getppid(), os.getcwd(), os.environ['WORD'], input()); exit(7)"


@pytest.mark.parametrize(("setting", "is_warm"), [({}, True), ({"PYTHONHASHSEED": "5"}, False)])
def test_a_process_gets_what_its_caller_gave(tmp_path, setting, is_warm):
    options = {"cwd": tmp_path, "env": os.environ | setting | {"WORD": "one"}, "input": "two", "text": True}
    done = subprocess.run([sys.executable, "-P", "-c", SHOW], capture_output=True, **options)
    assert (done.returncode, done.stdout) == (7, f"{is_warm} {os.getpid()} {tmp_path} one two\n")


def test_a_failing_command_fails_in_a_shell(tmp_path):
    line = warm_start.write_command(tmp_path)
    done = subprocess.run([tmp_path / "sylvnet", "stability", "[1]"], capture_output=True, pass_fds=[line])
    assert (done.returncode, done.stdout[:8]) == (5, b"unstable")
