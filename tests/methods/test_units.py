"""The states' units change no answer, and hard but regular systems get no false status."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from exact import exact_hankel_values, exact_solution, triangular_gramian

import sylvnet
from support import cli, convection_diffusion, error, factored_residual, literal
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.lowrank.factor_units import LowRank
from sylvnet.nodes.methods.run import Host

pytestmark = pytest.mark.filterwarnings("ignore:rounding keeps")
MEMORY = {"backend": "memory"}
SHAPES = ("dense", "diagonal", "triangular", "chain", "oscillators", "tridiagonal", "defective")
KRYLOV = ["auto", "lowrank", "gmres"]


def entry_error(found, expected):
    """Of a Gramian, in the units in which each state's variance is 1."""
    sizes = np.sqrt(np.diag(expected))
    return np.abs((found - expected) / np.outer(sizes, sizes)).max()


def stable_system(shape, rng):
    n = int(rng.integers(2, 6))
    noise, rates = rng.standard_normal((n, n)), np.diag(rng.uniform(0.5, 3, n))
    if shape == "oscillators":
        return scipy.linalg.block_diag(*([[0, w], [-w, -0.3]] for w in rng.uniform(1, 5, 2)))
    if shape == "defective":
        return np.eye(n, k=1) - np.eye(n)
    links = {"dense": 1, "diagonal": 0, "triangular": np.tri(n), "chain": np.eye(n, k=-1)}
    a = noise * links.get(shape, np.eye(n, k=1) + np.eye(n, k=-1)) * (1 - np.eye(n)) - rates
    return a - max(0, np.linalg.eigvals(a).real.max() + 0.3) * np.eye(n)


def case(seed):
    rng = np.random.default_rng(seed)
    a = stable_system(SHAPES[seed % len(SHAPES)], rng)
    layout = MEMORY | {"nodes": int(rng.integers(1, len(a) + 1))}
    return rng, a, 10 ** rng.uniform(-8, 8, len(a)), layout


def check_gramians(seed, method):
    rng, a, units, layout = case(seed)
    b, c = rng.standard_normal((len(a), 2)), rng.standard_normal((1, len(a)))
    b[rng.random(b.shape) < 0.4] = 0
    b[0, 0] = 1
    model = a * units[:, None] / units, b * units[:, None], c / units
    x = sylvnet.gramian(*model[:2], method=method, **layout).x
    assert error(x / np.outer(units, units), exact_solution(a, a.T, -b @ b.T)) < 1e-6
    expected, found = exact_hankel_values(a, b, c), sylvnet.hankel_singular_values(*model, method=method, **layout)
    assert np.abs(np.pad(found, (0, len(a) - len(found))) - expected).max() < 1e-5 * expected[0]


def check_equations(seed, method):
    rng, a, rows, layout = case(seed)
    c = rng.standard_normal(a.shape)
    c = c + c.T if seed % 2 else c
    scale = np.outer(rows, rows)
    x = sylvnet.solve_continuous_lyapunov(a * rows[:, None] / rows, c * scale, method=method, **layout)
    assert error(x / scale, exact_solution(a, a.T, c)) < 1e-6
    b = stable_system(rng.choice(SHAPES), rng)
    c, columns = rng.standard_normal((len(a), len(b))), 10 ** rng.uniform(-8, 8, len(b))
    scale, partition = np.outer(rows, columns), str(rng.choice(["columns", "rows", "full", "full-rows"]))
    scaled = a * rows[:, None] / rows, b * columns / columns[:, None], c * scale
    x = sylvnet.solve_sylvester(*scaled, method=method, partition=partition, nodes=2, **MEMORY)
    assert error(x / scale, exact_solution(a, b, c)) < 1e-6


def check_verdict(seed, method):
    _, a, units, layout = case(seed)
    reals = np.sort(np.linalg.eigvals(a).real)
    for shift in (0, 0.1 - reals[-1]):
        result = sylvnet.check_stability((a + shift * np.eye(len(a))) * units[:, None] / units, method=method, **layout)
        if np.abs(reals + shift).min() > 0.05 and SHAPES[seed % len(SHAPES)] != "defective":
            assert result.unstable_modes == np.sum(reals + shift > 0)
        assert result.verdict == ("unstable" if shift else "stable")


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_units_change_no_gramian_or_hankel_value(seed):
    check_gramians(seed, KRYLOV[seed % 3])


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_units_change_no_solution_or_verdict(seed):
    check_equations(seed, "auto")
    check_verdict(seed, "auto")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(SHAPES), 300))
def test_units_in_the_whole_suite(seed):
    check_gramians(seed, KRYLOV[seed % 3])
    check_equations(seed, "auto")
    check_verdict(seed, "auto")


@pytest.mark.parametrize("method", [*KRYLOV, "cg"])
@pytest.mark.parametrize(
    "model",
    [
        ([[-1, 0], [0, -2]], [[1, 0], [0, 1e-6]], [[1, 0], [0, 1e6]]),
        ([[0, 1, 0], [-1e6, -20, 0], [0, 0, -5]], [[0], [1e-3], [1e3]], [[1e8, 0, 1e-3]]),
    ],
)
def test_hankel_values_of_states_in_unlike_units(model, method):
    a, b, c = map(literal, model)
    done = cli("gramian", a, b, "--hankel", c, "--method", method, "--backend", "memory", "--json")
    np.testing.assert_allclose(done.json["hankel_singular_values"], exact_hankel_values(*model), rtol=1e-6)


@pytest.mark.parametrize("partition", ["columns", "entries", "pairs", "clusters"])
def test_the_flows_resolve_a_small_state(partition):
    a, c = np.diag([-1.0, -2]), -np.array([[1, 1e-9], [1e-9, 1e-17]])
    x = sylvnet.solve_continuous_lyapunov(a, c, method="cg", partition=partition, **MEMORY)
    assert entry_error(x, exact_solution(a, a, c)) < 1e-6


def test_a_large_model_keeps_a_part_in_small_units_and_does_not_chase_fading_tails():
    mesh, _ = convection_diffusion(24, shift=1.0)
    a, n = scipy.sparse.block_diag([mesh, mesh], format="csr"), mesh.shape[0]
    f = np.zeros((2 * n, 2))
    f[0, 0], f[n, 1] = 1, 1e-9
    z = sylvnet.gramian(a, f, nodes=2, **MEMORY).z
    assert factored_residual(mesh, f[:n, :1], z[n:] / 1e-9) < 1e-7
    mesh, _ = convection_diffusion(40, shift=1.0)
    assert sylvnet.gramian(mesh, np.eye(1600, 1), nodes=2, **MEMORY).iterations < 40


@pytest.mark.parametrize("method", KRYLOV)
@pytest.mark.parametrize(
    "a",
    [
        np.array([[-1, 0, 0], [1000, -0.1, 0], [1000, 1000, -0.01]]),
        *(
            gain * np.eye(n, k=-1) - np.diag(np.linspace(1, top, n))
            for n, gain, top in [(6, 100, 1), (8, 1e3, 3), (20, 10, 2)]
        ),
    ],
    ids=len,
)
def test_chains_of_lags_with_gain(a, method):
    f = np.ones((len(a), 1))
    result = sylvnet.gramian(a, f, method=method, **MEMORY)
    assert result.ok
    assert result.status == "solved" or "backward error" in result.message
    assert entry_error(result.x, triangular_gramian(a, f)) < 1e-7
    assert sylvnet.check_stability(a, **MEMORY).verdict == "stable"


def test_no_note_describes_an_answer_that_was_set_aside():
    result = sylvnet.gramian([[-0.01, 1000, 1000], [0, -0.1, 1000], [0, 0, -1]], [1, 1, 1], **MEMORY)
    assert any("go on with gmres" in note for note in result.notes)
    assert result.method == "gmres" or not any("factor Z" in note for note in result.notes)


@pytest.mark.parametrize("method", ["auto", "gmres", "cg"])
def test_a_fast_oscillator(method):
    a = np.array([[0, 1], [-1e14, -1e6]])
    x = sylvnet.solve_continuous_lyapunov(a, -np.eye(2), method=method, **MEMORY)
    assert entry_error(x, exact_solution(a, a.T, -np.eye(2))) < 1e-8


def test_the_factor_is_as_good_as_reported():
    a, f = np.array([[-1, 0, 0], [1, -2, 0], [1, 1, -1e-12]]), np.ones((3, 1))
    result = sylvnet.gramian(a, f, method="gmres", **MEMORY)
    x = result.z @ result.z.T
    assert error(a @ x + x @ a.T, -f @ f.T) <= 4 * result.residual + 1e-15 < 1e-10


def test_lightly_damped_oscillators_are_solved_accurately():
    a = scipy.linalg.block_diag(*([[0, 1], [-(k**4), -2e-7 * k**2]] for k in range(1, 11)))
    c = np.tile([[0.0, 1]], 10)
    result = sylvnet.gramian(a, c, observability=True, **MEMORY)
    # Rounding alone leaves a residual near the tolerance, so either status is right.
    assert result.status in ("solved", "rounding_limit")
    misfit = np.linalg.norm(a.T @ result.x + result.x @ a + c.T @ c)
    assert misfit < 1e-15 * np.linalg.norm(a) * np.linalg.norm(result.x)
    pairs = [a[k : k + 2, k : k + 2] for k in range(0, 20, 2)]
    exact = np.block([[exact_solution(one.T, other, np.diag([0.0, -1])) for other in pairs] for one in pairs])
    assert error(result.x, exact) < 1e-8


@pytest.mark.parametrize("method", [*KRYLOV, "cg"])
def test_a_chain_of_integrators_is_marginal(method):
    done = cli("gramian", "[0 1 0;0 0 1;0 0 0]", "[1;1;1]", "--method", method, "--backend", "memory")
    assert done.returncode == 3
    assert "marginal" in done.stderr or method == "gmres"


def gramian_status(a, f, **options):
    try:
        return sylvnet.gramian(a, f, **options, **MEMORY).status
    except sylvnet.NoAnswerError as refusal:
        return refusal.result.status


@pytest.mark.parametrize("seed", range(24))
def test_defective_systems_get_no_false_status(seed):
    rng = np.random.default_rng(seed)
    n, real = int(rng.integers(2, 6)), (-0.5, 0.0, 0.5, -(2.0**-9))[seed % 4]
    basis = np.tril(rng.integers(-2, 3, (n, n)), -1) + np.eye(n)  # whole numbers keep the eigenvalue exact
    a = basis @ (real * np.eye(n) + np.eye(n, k=1)) @ np.linalg.inv(basis).round()
    allowed = {-1: {"solved", "rounding_limit"}, 0: {"no_solution"}, 1: {"unstable"}}[np.sign(real)]
    if abs(real) < 0.1:  # rounding may move such an eigenvalue further than it is from the axis
        allowed = allowed | {"not_converged"} | ({"no_solution"} if abs(real) ** n < 1e-9 else set())
    assert gramian_status(a, basis @ np.ones(n), method=KRYLOV[seed % 3], nodes=2) in allowed


@pytest.mark.parametrize("method", KRYLOV)
def test_a_bad_mode_in_small_units_is_found(method):
    assert gramian_status(np.diag([-1.0, 2]), [1, 1e-9], method=method) == "unstable"
    if method != "gmres":
        assert gramian_status(np.diag([-1.0, 0]), [1, 1e-9], method=method) == "no_solution"


def test_a_marginal_mode_that_c_hardly_drives_is_not_passed_over():
    problem = np.diag([-1.0, 0]), -np.outer([1, 1e-9], [1, 1e-9])
    assert sylvnet.lyapunov(*problem, **MEMORY).status == "no_solution"
    assert "could not be checked" in sylvnet.lyapunov(*problem, method="gmres", **MEMORY).notes[-1]


def test_a_mode_that_only_the_unbalanced_attempt_finds_is_unstable(monkeypatch):
    solve = LowRank.solve

    async def failing_when_balanced(self, units, tol):
        return await solve(self, units, tol) if units is not None else Answer(residual=1.0, x=np.zeros((1, 1)))

    monkeypatch.setattr(LowRank, "solve", failing_when_balanced)
    assert gramian_status([[1, 100], [0.01, -3]], [1, 1], method="lowrank") == "unstable"


def test_hankel_values_that_rest_on_a_fading_tail_come_with_a_warning():
    a = scipy.sparse.diags_array([1.0, -3, 1], offsets=[-1, 0, 1], shape=(1200, 1200))
    with pytest.warns(RuntimeWarning, match="may be wrong"):
        sylvnet.hankel_singular_values(a, np.eye(1200, 1), np.eye(1, 1200, 60), nodes=1, **MEMORY)


def test_the_basis_keeps_to_the_node_with_the_least_memory(monkeypatch):
    monkeypatch.setattr(Host, "basis_megabytes", lambda host: 0.05 if host._report else 1e6)
    result = sylvnet.gramian(*convection_diffusion(30), method="lowrank", **MEMORY)
    assert "basis is full at 28 vectors" in result.message
