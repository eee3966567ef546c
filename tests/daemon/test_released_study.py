"""Shards of format version 2, which hold a study's cases. Never regenerate those in tests/released."""

import shutil

import pytest
from test_released import simulation_of

from support import ROOT


def test_a_study_with_one_case_finished(tmp_path):
    found = simulation_of(shutil.copytree(ROOT / "tests/released/shard-2", tmp_path / "job")).collection()
    assert [(case.name, case.verdict) for case in found.outcome.cases] == [("high", "unstable"), ("low", "stable")]
    assert "1 case had been decided" in " ".join(found.outcome.notes)
    assert found.outcome.mode.real == pytest.approx(2)
    assert found.states() == {"node-0": {"speed": 1}, "node-1": {"lag": 1}}
