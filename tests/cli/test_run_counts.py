"""No new cluster file lowers an owner's count of sealed runs, or raises its cap."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from owners import PLANT, as_last_released, law, make_cards, ok, refusal
from pydantic import create_model

from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.model_marks import run_limit_in
from sylvnet.nodes.daemon.shard_file import load_shard, shard_digest
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.runtime.storage import write_archive

pytestmark = pytest.mark.usefixtures("quick_fingerprints")
FirstLedger = create_model("FirstLedger", version=(int, 1), runs=(dict, ...))


def digest_in(folder):
    own = NodeFolder.open(Path(folder))
    (own.path / "state").mkdir(exist_ok=True)
    return shard_digest(load_shard(own.path, own.cluster, own.node))


def limit_in(folder):
    own = NodeFolder.open(Path(folder))
    return run_limit_in(own.path, own.cluster.plan, own.node, digest_in(folder))


def edit(file, *replacements):
    text = Path(file).read_text()
    for old, new in replacements:
        assert re.search(old, text)
        text = re.sub(old, new, text)
    Path(file).write_text(text)


@pytest.fixture
def cluster(here):
    """South has two cases with a delay, and has been in one run with the first."""
    command = make_cards()
    (here / "law").mkdir()
    for name, gain in (("a", 0.1), ("b", 0.2)):
        np.savez(f"law/{name}.npz", **law(gain, InputDelay=0.1))
    ok("card", "south", "--model", "law/{case}.npz")
    ok(*command, "--cases", "a", "--pade", 1)
    assert "in 0 of at most 20 sealed runs. So far a cheat can have learnt 0 bits" in ok("join", "south", "c.toml")
    limit_in("south").count()
    return command


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize("route", ["join", "shard"])
def test_the_count_outlasts_every_way_to_cut_the_model_anew(cluster, here, route, is_released):
    if is_released:
        as_last_released(here / "south")
        write_archive(here / "south/state/sealed-runs.npz", FirstLedger(runs={digest_in("south"): 1}), {})
    digests = {digest_in("south")}
    for runs, (flags, edits) in enumerate(
        [
            (["--cases", "b", "--pade", 1], []),
            (["--pade", 1], []),
            (["--pade", 2], []),
            (["--pade", 2], [("block = 3", "block = 4"), ("n = 8", "n = 9")]),
            (["--pade", 2], [("seconds", "minutes")]),
        ],
        1,
    ):
        ok(*cluster, *flags)
        edit("c.toml", *edits)
        if route == "join":
            shown = ok("join", "south", "c.toml")
        else:
            shutil.copy("c.toml", "south/cluster.toml")
            shown = ok("shard", "south", "--model", "law/{case}.npz", "--replace")
        assert f"in {runs} of at most 20" in shown
        limit_in("south").count()
        digests.add(digest_in("south"))
    assert len(digests) == 6
    bits = 13 + 4 * 26
    words = f"in 1 of them. In the rest, it is {bits} bits" if is_released else f"learnt {bits + 13} bits at most"
    assert words in ok("check", "south", "--wait", 0)


def test_files_that_are_saved_again_under_other_names_keep_the_count_and_new_numbers_do_not(cluster, here):
    for gains, runs in (((0.1, 0.2), 1), ((0.1, 0.3), 1), ((0.4, 0.5), 0), ((0.2, 0.6), 1)):
        for file in (here / "law").iterdir():
            file.unlink()
        for name, gain in zip("xy", gains, strict=True):
            np.savez_compressed(f"law/{name}.npz", **law(gain, InputDelay=0.1))
        ok("card", "south", "--model", "law/{case}.npz")
        ok(*cluster, "--cases", "y", "--pade", 2)
        assert f"in {runs} of at most 20" in ok("join", "south", "c.toml")


def test_the_order_of_the_ports_is_no_new_model(here):
    cluster = make_cards()
    ok("card", "north", "--model", "plant.npz", "--external", "setpoint")
    ok(*cluster)
    ok("join", "north", "c.toml")
    limit_in("north").count()
    before = digest_in("north")
    edit("c.toml", (r'"y",\s*"temperature"', '"temperature", "y"'))
    np.savez_compressed("plant.npz", **PLANT)
    assert "in 1 of at most 20" in ok("join", "north", "c.toml")
    assert digest_in("north") != before


def test_other_rows_of_one_matrix_keep_the_count_and_other_numbers_do_not(here):
    ok("split", "[-2 1; 1 -3]", "--job", "stability", "--method", "sealed", "--out", "job")
    limit_in("job/node-0").count()
    edit("job/node-0/cluster.toml", ('partition = "full"', 'partition = "columns"'))
    assert "in 1 of" in ok("shard", "job/node-0", "--a", "[-2 1; 1 -3]", "--replace")
    assert "in 0 of" in ok("shard", "job/node-0", "--a", "[-5 1; 1 -3]", "--replace")
    assert "in 1 of" in ok("shard", "job/node-0", "--a", "[-2 1; 1 -3]", "--replace")


def test_a_run_without_a_bound_on_its_bits_is_not_shown_with_one(cluster):
    for name in ("second", "third"):
        ok("card", name)
    ok(*cluster, "second", "third", "--pade", 1, "--collusion", 2)
    assert "One who cheats can read every model" in ok("join", "south", "c.toml")
    limit_in("south").count()
    assert "no bound on record for the bits that a cheat can have learnt in 1 of them" in limit_in("south").summary()


def test_only_the_owner_raises_its_cap(cluster, here):
    def cap_after(*flags, proposed):
        ok(*cluster, "--pade", 1, "--max-runs", proposed)
        shown = ok("join", "south", "c.toml", *flags)
        cap = load_cluster(here / "south").job.max_runs
        assert f"stops after {cap} run" in shown
        return cap, "your cap stays" in shown

    assert cap_after(proposed=500) == (20, True)
    assert cap_after(proposed=1) == (1, False)
    assert "will start no other" in ok("join", "south", "south/cluster.toml")
    assert cap_after(proposed=20) == (1, True)
    assert cap_after("--max-runs", 30, proposed=20) == (30, False)
    ok("join", "north", "c.toml")
    assert load_cluster(here / "south").plan.fingerprint == load_cluster(here / "north").plan.fingerprint
    ok(*cluster, "--pade", 1, "--method", "gmres")
    assert "is for --method sealed" in refusal("join", "south", "c.toml", "--max-runs", 5)
