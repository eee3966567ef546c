"""A whole pencil whose equations tie some states to others."""

import numpy as np
import pytest
import scipy.linalg

import sylvnet
from support import cli
from sylvnet.nodes.algebra import index_reduction

QUICK = {"backend": "memory"}


def inductors_in_series(resistance):
    """Two currents that must be equal, and the voltage between the inductors. The one mode is −(2 + R) / 4."""
    return np.array([[-2.0, 0, -1], [0, -resistance, 1], [1, -1, 0]]), np.diag([1.0, 3, 0])


@pytest.mark.parametrize(("resistance", "expected"), [(1, "stable"), (-4, "unstable")])
def test_the_verdict_has_a_note_and_a_certificate(here, resistance, expected):
    np.savez("m.npz", **dict(zip("AE", inductors_in_series(resistance), strict=True)))
    done = cli("stability", "m.npz", "--out", "proof.npz", "--blocks", "2,1", "--backend", "memory")
    assert (done.stdout.startswith(expected), "has index 2" in done.stderr) == (True, True)
    assert cli("verify", "m.npz", "proof.npz").stdout.startswith(expected)


def test_sealed_names_the_cause():
    a, e = inductors_in_series(1)
    with pytest.raises(sylvnet.InputError, match="has index 2"):
        sylvnet.check_stability(a, e=e, method="sealed", **QUICK)


def test_a_study_and_its_mode():
    a, e = zip(*map(inductors_in_series, (1, -4)), strict=True)
    found = sylvnet.check_stability(dict(enumerate(a)), e=e[0], explain=True, **QUICK)
    assert ([case.verdict for case in found.cases], found.mode.real) == (["stable", "unstable"], pytest.approx(0.5))


@pytest.mark.parametrize("seed", range(10))
def test_seeded_constraints_against_the_modes_on_their_null_space(seed):
    rng = np.random.default_rng(seed)
    n, ties = rng.integers(4, 9), rng.integers(1, 3)
    inner, g = rng.standard_normal((n, n)) - 1.5 * np.eye(n), rng.standard_normal((ties, n))
    a, e = np.block([[inner, g.T], [g, np.zeros((ties, ties))]]), np.diag([1.0] * n + [0] * ties)
    free = scipy.linalg.null_space(g)
    growing = int((np.linalg.eigvals(free.T @ inner @ free).real > 0).sum())
    found = sylvnet.check_stability(a, e=e, **QUICK)
    assert (found.verdict, found.unstable_modes) == ("unstable" if growing else "stable", growing)


def test_a_conversion_with_other_modes_is_not_used(monkeypatch):
    right = index_reduction.reduce_index

    def wrong(pencil):
        found = right(pencil)
        return found._replace(matrices=found.matrices._replace(a=1.001 * found.matrices.a))

    monkeypatch.setattr(index_reduction, "reduce_index", wrong)
    a, e = inductors_in_series(1)
    with pytest.raises(sylvnet.InputError):
        sylvnet.check_stability(a, e=e, **QUICK)
