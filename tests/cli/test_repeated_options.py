"""No command drops a value that it is given."""

import pytest
import typer.main
from owners import ok, refusal

from sylvnet.cli.main import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("command", COMMANDS)
def test_two_values_for_any_option_that_takes_one_are_refused(here, command):
    options = [own for own in COMMANDS[command].params if own.param_type_name == "option"]
    for flag in (own.opts[0] for own in options if not (own.multiple or own.is_flag)):
        assert f"{flag} takes one value, and is given '1', '2'" in refusal(command, flag, 1, f"{flag}=2")
    assert "Usage" in ok(command, "--help")
    assert not list(here.iterdir())


def test_a_switch_cannot_be_on_and_off():
    assert "takes one value" in refusal("gramian", "[-1]", "[1]", "--share-interfaces", "--no-share-interfaces")


def test_the_same_value_twice_drops_nothing():
    assert ok("stability", "[-1]", *["--backend", "memory", "--explain"] * 2).startswith("stable")
