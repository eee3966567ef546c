"""What is blamed where a margin or a damping ratio is asked: growth first, and never an allowed marginal mode."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from test_marginal import mixed, verdict

import sylvnet
from support import cli, literal

long = pytest.mark.long
both = pytest.mark.parametrize("method", ["auto", "sealed"])
sealed_is_long = pytest.mark.parametrize("method", ["auto", pytest.param("sealed", marks=long)])


def pair(real, imag):
    return [[real, imag], [-imag, real]]


def judged(a, method="auto", **question):
    return sylvnet.check_stability(a, method=method, backend="memory", **question)


def value_of(mode):
    return complex(mode.real, mode.imag)


GROWING, RINGING = block_diag(pair(1, 10), pair(-100, 1e4)), block_diag(pair(-1, 10), pair(-100, 1e4))
SWING = pair(-0.14, 4)


@both
def test_growth_is_named_before_a_resonance_that_lies_further_outside_the_sector(method):
    found = judged(GROWING, method, damping=0.05, explain=True)
    assert value_of(found.mode) == pytest.approx(1 + 10j, rel=1e-3)
    assert repr(found).startswith("unstable: A has ")
    assert "a mode grows" in found.message
    assert method == "sealed" or list(map(value_of, found.modes)) == pytest.approx([1 + 10j, -100 + 1e4j])


@sealed_is_long
def test_people_are_told_that_only_the_target_is_missed_and_programs_get_what_they_did(here, method):
    command = "stability", literal(RINGING), "--damping", 0.05, "--explain", "--method", method, "--backend", "memory"
    done, for_programs = cli(*command, "--report", "page.html"), cli(*command, "--json")
    assert done.stdout.startswith("misses the damping target: ")
    assert "No mode grows" in done.stdout
    assert "<h1>Misses the damping target</h1>" in (here / "page.html").read_text()
    assert (done.returncode, for_programs.json["status"], for_programs.json["verdict"]) == (5, "unstable", "unstable")
    assert "misses" not in for_programs.json


def test_an_undamped_oscillation_is_named_though_marginal_modes_are_allowed():
    found = judged(mixed(pair(0, 2), -1), damping=0.1, allow_marginal=2, explain=True)
    assert value_of(found.mode) == pytest.approx(2j)


def test_a_sealed_run_that_has_not_looked_for_growth_does_not_deny_it():
    found = judged(GROWING, "sealed", damping=0.05)
    assert "A mode may also grow" in found.message


@sealed_is_long
@pytest.mark.parametrize(("question", "target"), [({"damping": 0.05}, "damping target"), ({"margin": 2}, "margin")])
def test_the_worst_case_of_a_study_is_one_that_grows(method, question, target):
    cases = {1: RINGING, 2: RINGING, 3: block_diag(pair(0.5, 1), -5, -5), 4: block_diag(pair(0.1, 100), -5, -5)}
    found = judged(cases | {5: -5 * np.eye(4)}, method, explain=True, **question)
    assert f"2 unstable (3, 4), 2 miss the {target} (1, 2), 1 stable (5). The worst mode is in case 3" in found.message
    assert f"\n1     misses the {target}  " in repr(found)
    assert [case.status for case in found.cases] == ["unstable"] * 4 + ["stable"]


@pytest.mark.parametrize(
    ("at_rest", "method"),
    [
        *((block, "auto") for block in (0, 1e-10, -1e-10, np.eye(2, k=1))),
        *(pytest.param(block, "sealed", marks=long) for block in (0, 1e-10, -1e-10, np.eye(2, k=1))),
    ],
)
def test_allowed_marginal_modes_do_not_count_against_the_margin(here, at_rest, method):
    a, count = mixed(at_rest, SWING, -3), len(np.atleast_2d(at_rest))
    assert verdict(a, "--margin", 0.138, "--allow-marginal", count, method=method) == (0, "marginal", count)
    found = judged(a, method, margin=0.142, allow_marginal=count, explain=True)
    assert repr(found).startswith("misses the margin: ")
    assert value_of(found.mode) == pytest.approx(-0.14 + 4j, rel=1e-3)


def test_nor_do_they_in_a_sealed_run():
    assert judged(np.diag([0, -1]), "sealed", margin=0.5, allow_marginal=1).verdict == "marginal"


@sealed_is_long
@pytest.mark.parametrize("on_the_circle", [1, -1])
def test_nor_do_they_in_discrete_time(here, method, on_the_circle):
    a, flags = mixed(on_the_circle, expm(np.array(SWING)), 0.1), ("--discrete", "--allow-marginal", 1, "--margin")
    assert verdict(a, *flags, 1 - np.exp(-0.138), method=method) == (0, "marginal", 1)
    assert verdict(a, *flags, 1 - np.exp(-0.142), method=method)[:2] == (5, "unstable")


@sealed_is_long
@pytest.mark.parametrize("slow", [-1e-4, 1e-4])
def test_a_slow_mode_outside_the_band_is_not_allowed(here, method, slow):
    assert verdict(mixed(slow, SWING), "--margin", 0.1, "--allow-marginal", 1, method=method)[:2] == (5, "unstable")


@sealed_is_long
def test_a_mode_on_the_margin_itself_is_still_marginal(here, method):
    assert verdict(mixed(-0.1, SWING), "--margin", 0.1, "--allow-marginal", 1, method=method) == (0, "marginal", 1)


def test_a_mode_that_is_proved_to_decay_is_not_spared_the_margin():
    a = block_diag(pair(-1e5, 1e6), -0.5)
    assert "--allow-marginal" not in judged(a, margin=10).message
    assert judged(a, margin=10, allow_marginal=1).verdict == "unstable"


def test_the_band_may_be_wider_than_the_margin(here):
    assert verdict(block_diag(pair(-1e4, 1e5), 0), "--margin", 0.05, "--allow-marginal", 1) == (0, "marginal", 1)


@long
def test_setting_marginal_modes_aside_does_not_move_the_worst_mode():
    found = judged(np.diag([0, -0.04, -300]), "sealed", margin=100, allow_marginal=1, band=0.01, explain=True)
    assert value_of(found.mode) == pytest.approx(-0.04, rel=1e-4)


def test_the_certificate_holds_for_its_own_margin_only(here):
    a = literal(mixed(0, SWING))
    done = cli("stability", a, "--margin", 0.1, "--allow-marginal", 1, "--backend", "memory", "--out", "X.npy")
    flags = done.stdout.rpartition("verify it with ")[2].rstrip(".\n").split()
    assert cli("verify", a, "X.npy", *flags).returncode == 0
    assert cli("verify", a, "X.npy", "--margin", 0.2, *flags[2:]).returncode == 3
    assert cli("verify", literal(mixed(0, pair(-0.09, 4))), "X.npy", *flags).returncode == 3


@pytest.mark.parametrize("question", [{}, {"damping": 0.01}, {"margin": 0.1}])
def test_growth_inside_the_band_gets_the_hint_that_passes(question):
    a = mixed(1e-9, SWING, -3)
    found = judged(a, **question)
    assert found.verdict == ("unstable" if "margin" in question else "inconclusive")
    assert "pass --allow-marginal 1." in found.message
    assert judged(a, allow_marginal=1, **question).verdict == "marginal"


def test_a_narrower_band_shows_that_growth():
    assert judged(mixed(1e-9, SWING, -3), band=1e-10).verdict == "unstable"


@long
def test_a_sealed_run_hints_at_growth_that_took_long_to_show():
    assert "--allow-marginal" in judged(mixed(1e-10, SWING), "sealed").message
    assert "--allow-marginal" not in judged(mixed(1e-3, SWING), "sealed").message
