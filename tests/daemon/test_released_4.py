"""Files of format version 4, and certificates of version 3. Never regenerate those in tests/released."""

import shutil

from test_released import simulation_of

from support import ROOT, cli
from sylvnet.schemas.frames import decode_frame

RELEASED = ROOT / "tests/released/4"


def test_a_kept_marginal_verdict(tmp_path):
    root = shutil.copytree(ROOT / "tests/released/3/verdict", tmp_path / "job", ignore=shutil.ignore_patterns("check*"))
    outcome = simulation_of(shutil.copytree(RELEASED / "verdict", root, dirs_exist_ok=True)).collection().outcome
    assert (outcome.marginal_modes, bool(outcome.reused_from)) == (1, True)


def test_a_status_file(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/lock").touch()
    shutil.copy(RELEASED / "status.json", tmp_path / "state")
    assert "misses the margin: " in cli("status", tmp_path).stdout


def test_a_certificate_with_a_margin_beside_its_band():
    found = cli("verify", "[0 1 0; 0 -1 2; 0 -2 -1]", RELEASED / "margin.npz", "--json").json
    assert (found["verdict"], found["marginal_modes"], found["shift"]) == ("marginal", 1, 0.5)


def test_a_certificate_with_a_basis():
    found = cli("verify", "[2.99400697 -2.98802504 0.99401794; 1 0 0; 0 1 0]", RELEASED / "basis.npz", "--json").json
    assert (found["verdict"], found["unstable_modes"]) == ("unstable", 2)


def test_a_frame():
    assert decode_frame((RELEASED / "frame.bin").read_bytes(), b"the job.", 3, 1000).payload.tolist() == [1.5, -2]
