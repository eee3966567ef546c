"""Marginal modes and damping ratios, by the open methods with their certificates, and sealed."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import sylvnet
from support import cli, literal, shared

MEMORY = ("--backend", "memory", "--json")
both = pytest.mark.parametrize("method", ["auto", "sealed"])


def mixed(*blocks):
    core = block_diag(*blocks)
    basis = np.eye(len(core)) + np.random.default_rng(0).standard_normal(core.shape) / 4
    return basis @ core @ np.linalg.inv(basis)


def pair(ratio, frequency=3.0):
    real, imaginary = -ratio * frequency, np.sqrt(1 - ratio**2) * frequency
    return [[real, imaginary], [-imaginary, real]]


def verdict(a, *flags, method="auto"):
    """The command's answer. An open one must come with a certificate that proves the same."""
    out = () if method == "sealed" else ("--out", "certificate.npz")
    done = cli("stability", a if isinstance(a, str) else literal(a), *flags, "--method", method, *out, *MEMORY)
    if out and done.returncode != 3:
        checked = cli("verify", a if isinstance(a, str) else literal(a), "certificate.npz", "--json")
        assert (checked.returncode, checked.json["verdict"]) == (done.returncode, done.json["verdict"])
        assert done.json["verdict"] != "marginal" or checked.json["marginal_modes"] == done.json["marginal_modes"]
    return done.returncode, done.json["verdict"], done.json["marginal_modes"] or None


@both
@pytest.mark.parametrize(
    ("a", "flags", "expected"),
    [
        (mixed(0, -1, pair(0.3)), ["--allow-marginal", 1], (0, "marginal", 1)),
        (mixed(0, 0, -1) * 1e-9, ["--allow-marginal", 3], (0, "marginal", 2)),
        (mixed(-1, -2), ["--allow-marginal", 1], (0, "stable", None)),
        (mixed(1e-9, -1), ["--allow-marginal", 1, "--band", 0.01], (0, "marginal", 1)),
        (mixed(0.02, -1), ["--allow-marginal", 1, "--band", 0.01], (5, "unstable", None)),
        (mixed(1, 0.5), ["--allow-marginal", 1, "--discrete"], (0, "marginal", 1)),
        (mixed(pair(0.3), -1), ["--damping", 0.28], (0, "stable", None)),
        (mixed(pair(0.3), -1), ["--damping", 0.32], (5, "unstable", None)),
        (mixed(0, pair(0.3)), ["--damping", 0.2, "--allow-marginal", 1], (0, "marginal", 1)),
        (mixed(0, pair(0.3)), ["--damping", 0.4, "--allow-marginal", 1], (5, "unstable", None)),
    ],
)
def test_verdicts(here, a, flags, expected, method):
    assert verdict(a, *flags, method=method) == expected


@both
def test_more_marginal_modes_than_allowed_give_no_verdict(here, method):
    assert verdict(mixed(0, 0, -1), "--allow-marginal", 1, method=method)[:2] == (3, "inconclusive")


@pytest.mark.parametrize(("method", "partition"), [("gmres", "full"), ("cg", "columns")])
def test_undamped_modes_are_counted(here, method, partition):
    flags = "--allow-marginal", 2, "--band", 0.05, "--partition", partition
    assert verdict(mixed(pair(0), -1), *flags, method=method) == (0, "marginal", 2)


def test_without_the_flag_the_message_names_it_with_the_count_and_the_band(here):
    a = mixed(0, pair(0), -1)
    result = sylvnet.check_stability(a, backend="memory")
    assert (result.verdict, result.marginal_modes, result.x) == ("inconclusive", 3, None)
    assert verdict(a, *result.message.partition("pass ")[2].rstrip(".").split()) == (0, "marginal", 3)


@pytest.mark.parametrize(
    ("a", "options", "count", "exact"),
    [
        (mixed(2, -2, pair(0.5), pair(-0.5)), {}, 3, True),
        (mixed(0, 1, -1), {}, 1, False),
        (mixed(pair(0.1), pair(0.2), pair(0.6)), {"damping": 0.3}, 4, True),
        (mixed(1, -1), {"damping": 0.3}, 1, False),
    ],
)
def test_counts_are_exact_or_say_that_they_are_not(a, options, count, exact):
    result = sylvnet.check_stability(a, backend="memory", **options)
    assert (result.verdict, result.unstable_modes, result.modes_exact) == ("unstable", count, exact)


def test_certificates_hold_for_their_own_claim_only(here):
    a, flags = literal(mixed(0, pair(0.3))), ("--allow-marginal", 1, "--band", 0.01, "--damping", 0.2)
    advice = cli("stability", a, *flags, "--out", "X.npy").stdout.rpartition("verify it with ")[2].rstrip(".\n").split()
    assert cli("verify", a, "X.npy", *advice).returncode == 0
    assert cli("verify", a, "X.npy", *(0.4 if word == "0.2" else word for word in advice)).returncode == 3
    assert cli("verify", literal(mixed(0.05, pair(0.3))), "X.npy", *advice).returncode == 3
    assert cli("verify", a, "X.npy").returncode == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--damping", 0.1, "--discrete"], "continuous time"),
        (["--damping", 0.1, "--margin", 1], "two runs"),
        (["--band", 0], "band"),
    ],
)
def test_flags_that_do_not_fit_are_named(flags, message):
    done = cli("stability", "[-1]", *flags)
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize("method", ["auto", pytest.param("sealed", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("model", "flags", "expected"),
    [
        ("awkward/andes_export", ["--allow-marginal", 1], (0, "marginal", 1)),
        ("grids/kundur_marginal", ["--allow-marginal", 1], (0, "marginal", 1)),
        ("grids/kundur", ["--damping", 0.03], (0, "stable", None)),
        ("grids/kundur", ["--damping", 0.04], (5, "unstable", None)),
    ],
)
def test_grids(here, model, flags, expected, method):
    assert verdict(str(shared(f"{model}.mat")) + ":As" * ("andes" in model), *flags, method=method) == expected
