"""Files of format version 2, and those that first came with it. Never regenerate those in tests/released."""

import shutil

import numpy as np
import pytest
from test_released import A, F, assert_solved, simulation_of

from pencils import heated_rod, pencil_residual, pencil_solution
from support import ROOT, cli, error
from sylvnet.files.system import read_system
from sylvnet.schemas.frames import FrameError, decode_frame

RELEASED = ROOT / "tests/released/2"
E = np.eye(4) + 0.3 * np.eye(4, k=1) + 0.2 * np.eye(4, k=-2)
SWINGING = "[0 1 0; 0 -1 2; 0 -2 -1]"


def resumed(tmp_path, name):
    simulation = simulation_of(shutil.copytree(RELEASED / name, tmp_path / name))
    found = simulation.collection()
    assert all(len(log.events) == 1 and "resumed" in log.events[0].text for log in simulation.logs)
    return found


@pytest.mark.parametrize("name", ["cg", "gmres", "lowrank"])
def test_clusters_resume_from_their_checkpoints(tmp_path, name):
    assert_solved(resumed(tmp_path, name))


def test_a_cluster_with_an_e(tmp_path):
    assert error(resumed(tmp_path, "descriptor").array, pencil_solution(A, E, -F @ F.T)) < 1e-8


def test_a_cluster_in_its_shifted_solves(tmp_path):
    assert pencil_residual(*heated_rod(1100), resumed(tmp_path, "shifted").array) < 1e-10


def test_a_cluster_of_subsystems(tmp_path):
    """Two lags, 1 / (s + 1) and 3 / (s + 2), in positive feedback: s² + 3s − 1."""
    found = simulation_of(shutil.copytree(RELEASED / "subsystems", tmp_path / "job")).collection()
    assert (found.outcome.verdict, found.outcome.unstable_modes) == ("unstable", 1)


def test_a_kept_result_is_confirmed(tmp_path):
    simulation = simulation_of(shutil.copytree(RELEASED / "finished", tmp_path / "job"))
    kept = simulation.stores[0].load_result()
    assert_solved(found := simulation.collection())
    assert found.outcome.reused_from
    assert set(simulation.handed_in.values()) == {kept.run}


def test_a_status_file(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/lock").touch()
    shutil.copy(RELEASED / "status.json", tmp_path / "state")
    shown = cli("status", tmp_path, "--json").json
    assert (shown["old_outcome"]["status"], len(shown["run"]), shown["nodes"][0]["phase"]) == ("solved", 24, "finished")


def test_a_certificate():
    found = cli("verify", SWINGING, RELEASED / "certificate.npz", "--json").json
    assert (found["verdict"], found["marginal_modes"], found["damping"]) == ("marginal", 1, 0.3)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_a_reduced_model(suffix):
    system = read_system(str(RELEASED / f"reduced.{suffix}"))
    gain = system.d - system.c @ np.linalg.solve(system.model.a, system.b)
    assert (system.order, system.inputs, system.outputs) == (3, ("force",), ("position",))
    assert gain[0, 0] == pytest.approx(-np.linalg.inv(A)[0, 0], rel=1e-3)


def test_a_member_of_that_release_is_told_to_upgrade():
    with pytest.raises(FrameError, match="wrong version"):
        decode_frame((RELEASED / "frame.bin").read_bytes(), b"the job.", 3, 1000)
