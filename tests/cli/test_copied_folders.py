"""A member's folder that is copied or moved judges the model that went with it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from owners import as_last_released, law, make_cards, ok, refusal

from support import ROOT
from sylvnet.joining.files import read_own_model
from sylvnet.nodes.daemon.model_marks import run_limit_in
from sylvnet.nodes.daemon.shard_file import built_from, load_shard
from sylvnet.runtime.cluster_file import load_cluster

pytestmark = pytest.mark.usefixtures("quick_fingerprints")


@pytest.fixture
def study(here, monkeypatch):
    (here / "study").mkdir()
    monkeypatch.chdir(here / "study")
    ok(*make_cards())
    ok("join", "south", "c.toml")
    monkeypatch.chdir(here)
    return here / "study"


def gain_of(folder):
    return load_shard(folder, load_cluster(folder), 1)["C"].item()


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("transfer", [shutil.copytree, shutil.move])
def test_a_copied_or_moved_study_uses_its_own_model(study, here, transfer, is_released):
    if is_released:
        as_last_released(study / "south")
    transfer(study, new := here / "archive/second")
    assert f"built from: {new / 'law.npz'}" in ok("check", new / "south", "--wait", 0)
    np.savez(new / "law.npz", **law(9))
    assert f"{new / 'law.npz'} has changed" in refusal("node", new / "south")
    assert f"Read {new / 'law.npz'}." in ok("join", new / "south", new / "c.toml")
    assert gain_of(new / "south") == 9
    if study.exists():
        assert f"Read {study / 'law.npz'}." in ok("join", study / "south", study / "c.toml")
        assert gain_of(study / "south") == 0.25


def test_a_copy_without_its_model_does_not_take_the_originals(study, here):
    shutil.copytree(study, "copy")
    (here / "copy/law.npz").unlink()
    assert f"{here / 'copy/law.npz'}, is no longer there" in refusal("join", "copy/south", "copy/c.toml")


@pytest.mark.parametrize("is_released", [False, True])
def test_a_folder_that_moves_alone_keeps_to_its_model(study, here, is_released):
    if is_released:
        as_last_released(study / "south")
    shutil.move(study / "south", "service")
    np.savez(study / "law.npz", **law(9))
    assert f"{study / 'law.npz'} has changed" in refusal("node", "service")
    ok("join", "service", study / "c.toml")
    assert gain_of(here / "service") == 9


@pytest.mark.parametrize("model", ["cases/{case}.npz", "south/law.npz", "stack.npz:A"])
def test_any_argument_follows_its_folder_even_through_a_link(study, here, model):
    (study / "cases").mkdir()
    for name in ("cases/a.npz", "south/law.npz"):
        np.savez(study / name, **law(1))
    np.savez(study / "stack.npz", **{f"A.{key}": value for key, value in law(1).items()})
    (here / "link").symlink_to(study)
    assert f"Read {study / model}." in ok("card", "study/south", "--model", here / "link" / model)
    shutil.copytree(study, "copy")
    assert read_own_model(Path("copy/south")).model == str(here / "copy" / model)


def test_a_released_folder_with_its_place_its_sources_and_its_bits(here):
    folder = shutil.copytree(ROOT / "tests/released/shard-3", here / "study") / "south"
    assert built_from(folder) == [Path(read_own_model(folder).model)] == [here / "study/law.npz"]
    assert gain_of(folder) == 0.25
    assert re.search("in 2 of at most 20 .* 26 bits", run_limit_in(folder, load_cluster(folder).plan, 1, "").summary())
