"""Files of format version 3, and those that first came with it. Never regenerate those in tests/released."""

import shutil

import pytest
from test_released import simulation_of

from support import ROOT, cli
from sylvnet.nodes.daemon.checkpoints import _Manifest
from sylvnet.runtime.storage import read_archive, write_archive
from sylvnet.schemas.frames import FrameError, decode_frame

RELEASED = ROOT / "tests/released/3"


def test_a_verdict_resumes_from_its_checkpoints(tmp_path):
    simulation = simulation_of(shutil.copytree(RELEASED / "verdict", tmp_path / "job"))
    assert simulation.collection().outcome.marginal_modes == 1
    assert all("resumed" in log.events[0].text for log in simulation.logs)


def test_a_kept_sealed_result_with_an_open_input_and_a_unit_of_time(tmp_path):
    simulation = simulation_of(shutil.copytree(RELEASED / "sealed", tmp_path / "job"))
    outcome = simulation.collection().outcome
    assert (outcome.verdict, list(outcome.open_inputs), bool(outcome.reused_from)) == ("stable", ["load"], True)
    assert (simulation.plan.job.time_unit, list(simulation.plan.job.external)) == ("seconds", ["load"])


def test_a_status_file(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/lock").touch()
    shutil.copy(RELEASED / "status.json", tmp_path / "state")
    assert cli("status", tmp_path, "--json").json["old_outcome"]["marginal_modes"] == 1


def test_a_certificate_of_the_parts():
    found = cli("verify", "[0 1 0 0; 0 0 1 0; 0 0 0 0; 0 0 0 -1]", RELEASED / "parts.npz", "--json").json
    assert (found["verdict"], found["marginal_modes"]) == ("marginal", 3)


def test_a_member_of_that_release_is_told_to_upgrade():
    with pytest.raises(FrameError, match="wrong version"):
        decode_frame((RELEASED / "frame.bin").read_bytes(), b"the job.", 3, 1000)


def test_a_verdict_starts_afresh_if_its_checkpoint_has_tried_other_boundaries(tmp_path):
    root = shutil.copytree(RELEASED / "verdict", tmp_path / "job")
    for path in root.glob("*/checkpoint-*.npz"):
        fields, arrays = read_archive(path, 3)
        swapped = {name.translate(str.maketrans("01", "10")): array for name, array in arrays.items()}
        write_archive(path, _Manifest.checked(fields), swapped)
    simulation = simulation_of(root)
    assert simulation.collection().outcome.marginal_modes == 1
    assert any("start afresh" in event.text for log in simulation.logs for event in log.events)
