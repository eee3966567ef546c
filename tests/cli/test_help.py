import re

import pytest

from support import cli


def listing(command):
    """The flags under each heading."""
    sections = re.split(r"^(\w[^\n]*):\n", cli(command, "--help").stdout, flags=re.MULTILINE)[1:]
    flags = (re.findall(r"^  (--[\w-]+)", text, re.MULTILINE) for text in sections[1::2])
    return {title: own for title, own in zip(sections[::2], flags, strict=True) if own}


@pytest.mark.parametrize(
    ("command", "first"),
    [("stability", "--margin"), ("reduce", "--order"), ("split", "--job"), ("cluster", "--margin")],
)
def test_the_question_comes_first(command, first):
    title, flags = next(iter(listing(command).items()))
    assert (title, flags[0]) == ("The question", first)


@pytest.mark.parametrize("command", ["solve", "lyapunov", "gramian", "stability", "reduce", "split"])
def test_every_flag_has_a_group(command):
    assert "Options" not in listing(command)


def test_a_flag_that_does_not_apply_is_hidden_and_still_works():
    assert "--gain" in listing("solve")["The paper's flows"]
    shown = {flag for flags in listing("stability").values() for flag in flags}
    assert not shown & {"--gain", "--seed", "--least-squares", "--share-interfaces"}
    assert cli("stability", "[-1]", "--method", "cg", "--gain", 2, "--seed", 1, "--backend", "memory").returncode == 0
