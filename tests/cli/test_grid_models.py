"""Grids as their owners hold them, over sockets."""

import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import tomli_w

from support import SYLVNET, cli, shared
from sylvnet.local.ports import free_ranges

pytestmark = pytest.mark.long
GRIDS = [("kundur", ("marginal", 0, 1)), ("npcc", ("unstable", 1, None))]


def areas(grid):
    return sorted(shared(f"areas/{grid}").glob("area*.mat"))


@pytest.mark.parametrize(("grid", "expected"), GRIDS)
@pytest.mark.parametrize("form", ["areas", "whole"])
def test_verdicts_and_their_certificates(here, grid, expected, form):
    files = areas(grid) if form == "areas" else [shared(f"areas/{grid}/whole.mat")]
    found = cli("stability", *files, "--allow-marginal", 1, "--out", "X.npz", "--json").json
    print(f"\n{grid} from {form}: {found['verdict']} in {found['seconds']:.1f} s")
    for outcome in (found, cli("verify", *files, "X.npz", "--json").json):
        assert (outcome["verdict"], outcome["unstable_modes"]) == expected[:2]
        assert expected[2] in (None, outcome["marginal_modes"])
    if form == "areas":
        assert cli("verify", *files[::-1], "X.npz").returncode == 3


def test_a_whole_model_under_seal():
    whole = shared("areas/kundur/whole.mat")
    for blocks in (("--nodes", 3), ("--blocks", f"{whole}:areas")):
        found = cli("stability", whole, *blocks, "--method", "sealed", "--allow-marginal", 1, "--json").json
        assert (found["verdict"], found["marginal_modes"]) == ("marginal", 1)


@pytest.mark.parametrize(("margin", "expected"), [(0.153, "marginal"), (0.154, "unstable")])
def test_stabilisers_without_time_constants_make_a_pencil_of_index_two(margin, expected):
    """The same grid as an explicit A has its slowest mode at −0.1536, besides that of the angle."""
    done = cli("stability", shared("areas/ieee39/whole.mat"), "--allow-marginal", 1, "--margin", margin, "--json")
    assert (done.json["verdict"], "has index 2" in done.stderr) == (expected, True)


def test_the_certificate_of_a_large_sparse_pencil(here):
    model = shared("models/bips98_606.mat")
    assert cli("stability", model, "--nodes", 2, "--out", "X.npz").returncode == 5
    assert np.load("X.npz")["X"].shape == (606, 606)
    assert cli("verify", model, "X.npz", "--json").json["unstable_modes"] == 1


def test_owners_with_separate_folders(here):
    files = areas("kundur")
    names = ["coordinator", *(path.stem for path in files)]
    members = [
        {"address": f"127.0.0.1:{port}", "public_key": cli("keygen", name).stdout.strip()}
        for name, port in zip(names, free_ranges([1, 1, 1]), strict=True)
    ]
    for member, path in zip(members[1:], files, strict=True):
        model = scipy.io.loadmat(shutil.copy(path, path.stem), simplify_cells=True)
        inputs, outputs = (list(model[key])[::-1] for key in ("InputName", "OutputName"))
        member |= {"name": path.stem, "block": len(model["A"]), "inputs": inputs, "outputs": outputs}
    job = {"kind": "stability", "n": 52, "allow_marginal": 1}
    cluster = {"name": "kundur", "edges": [names[1:]], "job": job, "coordinator": members[0], "nodes": members[1:]}
    for name in names:
        (here / name / "cluster.toml").write_text(tomli_w.dumps({"version": 1} | cluster))
    for name in names[1:]:
        assert cli("shard", name, "--model", f"{name}/{name}.mat").returncode == 0
    nodes = [subprocess.Popen([*SYLVNET, "node", name, "--out", f"{name}.npz"]) for name in names[1:]]
    try:
        found = cli("coordinator", "coordinator", "--json").json
        assert [node.wait(60) for node in nodes] == [0, 0]
    finally:
        for node in nodes:
            node.kill()
    assert (found["verdict"], found["marginal_modes"]) == ("marginal", 1)
    assert cli("verify", *files, "area1.npz", "--json").json["verdict"] == "marginal"
