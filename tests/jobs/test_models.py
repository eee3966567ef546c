"""Real power grids and benchmark models, in memory or over sockets. `make models` runs the rest."""

import numpy as np
import pytest
import scipy.io

import sylvnet
from support import cli, convection_diffusion, error, factored_residual, shared
from sylvnet.examples import multi_area_grid

LONG = pytest.mark.long
BACKENDS = ["memory", pytest.param("zmq", marks=LONG)]


def by_size(small, large):
    """Cases with a back end. The quick suite runs the small ones over sockets, and the large ones in memory."""
    slow = [pytest.param(*case, "zmq", marks=LONG) for case in large]
    return [*((*case, "zmq") for case in small), *((*case, "memory") for case in large), *slow]


@pytest.mark.parametrize(
    ("grid", "blocks", "code", "modes", "most_iterations", "backend"),
    by_size(
        [("kundur", "generators", 0, 0, 24), ("wecc", "areas", 0, 0, 52)],
        [("ieee39", "generators", 0, 0, 52), ("npcc", "areas", 5, 1, 92)],
    ),
)
def test_grid_verdicts_and_their_certificates(here, grid, blocks, code, modes, most_iterations, backend):
    model = shared(f"grids/{grid}.mat")
    layout = "--blocks", f"{model}:{blocks}", "--backend", backend
    done = cli("stability", model, *layout, "--json", "--out", "certificate.npz")
    assert (done.returncode, done.json["unstable_modes"]) == (code, modes)
    assert done.json["iterations"] <= most_iterations
    checked = cli("verify", model, "certificate.npz", "--json")
    assert (checked.returncode, checked.json["verdict"]) == (code, done.json["verdict"])


@pytest.mark.parametrize(("size", "backend"), by_size([("small",)], [("grid",)]))
def test_a_marginal_model_is_inconclusive(size, backend):
    model = shared("grids/kundur_marginal.mat") if size == "grid" else "[-1 1; 1 -1]"
    blocks = f"{model}:generators" if size == "grid" else "1,1"
    done = cli("stability", model, "--blocks", blocks, "--backend", backend, "--json")
    assert (done.returncode, done.json["verdict"], done.json["unstable_modes"]) == (3, "inconclusive", None)
    assert "marginal" in done.json["message"]


def test_a_margin_is_certified_only_up_to_the_true_decay_rate():
    a, blocks = multi_area_grid()
    reals = np.linalg.eigvals(a).real
    within, beyond = (
        sylvnet.check_stability(a, blocks=blocks, margin=-share * reals.max(), backend="memory") for share in (0.9, 1.1)
    )
    assert within.verdict == "stable"
    assert (beyond.verdict, beyond.unstable_modes) == ("unstable", np.sum(reals > 1.1 * reals.max()))


@pytest.mark.parametrize("suffix", ["npz", "mat", "npy", "csv"])
def test_a_certificate_holds_for_its_own_model_only(here, suffix):
    np.savez("grids.npz", A=multi_area_grid()[0], tripped=multi_area_grid(first_tie=-0.9)[0])
    assert cli("stability", "grids.npz", "--backend", "memory", "--out", f"X.{suffix}").returncode == 0
    assert cli("verify", "grids.npz", f"X.{suffix}").returncode == 0
    assert cli("verify", "grids.npz:tripped", f"X.{suffix}").returncode == 3
    assert cli("verify", "grids.npz", f"X.{suffix}", "--margin", 5).returncode == 3


def test_chosen_blocks_keep_coupled_states_together_and_x_is_in_the_users_order():
    a, _ = multi_area_grid()
    order = np.random.default_rng(0).permutation(len(a))
    shuffled = a[np.ix_(order, order)]
    result = sylvnet.lyapunov(shuffled, -np.eye(len(a)), nodes=3, backend="memory")
    assert sorted(sorted(set(order[block] // 12)) for block in result.blocks) == [[0], [1], [2]]
    assert error(shuffled @ result.x + result.x @ shuffled.T, -np.eye(len(a))) < 1e-9


@pytest.mark.parametrize(
    ("name", "backend"),
    [*by_size([("pde",)], [("build",), ("CDplayer",), ("heat-cont",)]), pytest.param("iss", "zmq", marks=LONG)],
)
def test_published_gramians_and_hankel_singular_values(here, name, backend):
    path = shared(f"slicot/{name}.mat")
    model = scipy.io.loadmat(path)
    layout = "--nodes", 4, "--backend", backend
    done = cli("gramian", path, path, "--hankel", path, *layout, "--out", "P.npz", "--json")
    assert done.returncode == cli("gramian", path, path, "--observability", *layout, "--out", "Q.npy").returncode == 0
    z, published = np.load("P.npz")["Z"], model["hsv"].ravel()[:5]
    assert error(z @ z.T, (model["S"].T @ model["S"]).toarray()) < 1e-7
    assert error(np.load("Q.npy"), (model["R"].T @ model["R"]).toarray()) < 1e-7
    assert np.abs(done.json["hankel_singular_values"][:5] - published).max() < 1e-6 * published[0]


@pytest.mark.long
@pytest.mark.parametrize("backend", BACKENDS)
def test_the_pde_gramian_by_the_papers_projections(backend):
    model = scipy.io.loadmat(shared("slicot/pde.mat"))
    a, f = model["A"], model["B"]
    x = sylvnet.solve_sylvester(a, a.T, -f @ f.T, nodes=4, method="cg", backend=backend)
    assert error(x, (model["S"].T @ model["S"]).toarray()) < 1e-7


@pytest.mark.parametrize("order", [120, pytest.param(316, marks=LONG)])
def test_a_large_sparse_gramian_stays_factored(order):
    a, f = convection_diffusion(order)
    result = sylvnet.gramian(a, f, nodes=2, tol=1e-8)
    assert factored_residual(a, f, result.z) == pytest.approx(result.residual, rel=1e-3)
    assert result.residual <= 1e-8
    assert max(final.peak_memory for final in result._collection.finals) < 600e6 < 8 * order**4


def test_a_full_basis_is_reported_with_its_remedy():
    result = sylvnet.gramian(*convection_diffusion(30), method="lowrank", memory=0.05, backend="memory")
    assert result.status == "not_converged"
    assert "--memory" in result.message


def test_auto_says_so_when_it_moves_from_lowrank_to_gmres():
    a, f = convection_diffusion(8)
    result = sylvnet.gramian(a, f, memory=0.001, backend="memory")
    assert (result.status, result.method) == ("solved", "gmres")
    assert "shows every node all of F and X" in result.notes[0]
    assert error(a @ result.x + result.x @ a.T, -f @ f.T) < 1e-10


@pytest.mark.long
def test_a_stiff_gramian_whose_f_is_scaled_unlike_a():
    a = scipy.io.loadmat(shared("grids/wecc.mat"))["A"]
    f = np.random.default_rng(0).standard_normal((len(a), 2))
    result = sylvnet.gramian(a, f, method="lowrank", nodes=2, backend="memory")
    assert result.ok
    assert factored_residual(a, f, result.z) < 1e-4


@LONG
def test_npcc_by_generator():
    model = scipy.io.loadmat(shared("grids/npcc.mat"))
    result = sylvnet.check_stability(model["A"], blocks=model["generators"], graph="star", backend="memory")
    print(result)
    assert (result.verdict, result.unstable_modes) == ("unstable", 1)
