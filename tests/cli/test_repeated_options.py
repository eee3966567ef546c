"""No command drops a value without a word."""

import pytest
import typer.main
from owners import ok, refusal

from support import cli
from sylvnet.cli.main import app

COMMANDS = typer.main.get_command(app).commands
FILES = "FILE", "FILE.html", "FILE.py:CLASS", "MATRIX"


@pytest.mark.parametrize("command", COMMANDS)
def test_two_files_for_any_option_that_takes_one_are_refused(here, command):
    options = [own for own in COMMANDS[command].params if own.param_type_name == "option"]
    for flag in (own.opts[0] for own in options if not own.multiple and own.metavar in FILES):
        assert f"{flag} takes one value, and is given '1', '2'" in refusal(command, flag, 1, f"{flag}=2")
    assert "Usage" in ok(command, "--help")
    assert not list(here.iterdir())


def test_a_second_setting_wins_with_a_warning():
    done = cli("stability", "[-1]", "--backend", "memory", "--margin", 0.5, "--margin", 2)
    assert (done.returncode, "--margin takes one value" in done.stderr) == (5, True)


def test_the_same_value_twice_drops_nothing():
    assert ok("stability", "[-1]", *["--backend", "memory", "--explain"] * 2).startswith("stable")
