"""The real cause is named where a study's cases cannot be taken."""

from pathlib import Path

import numpy as np
import pytest
from owners import PLANT, PLANT_FLAGS, law, make_cards, ok, refusal

import sylvnet

pytestmark = pytest.mark.usefixtures("quick_fingerprints")
COMPOSED, DECOMPOSED = "\u00e9t\u00e9", "e\u0301te\u0301"


def test_a_stack_of_too_many_cases(here):
    np.savez("plant.npz", **PLANT)
    np.savez("stack.npz", **law(1, A=-np.ones((1, 1, 2001))))
    for command in (
        ["stability", "stack.npz"],
        ["stability", "plant.npz", "stack.npz"],
        ["split", "stack.npz", "--job", "stability", "--out", "job"],
        ["card", "south", "--model", "stack.npz"],
    ):
        assert "stack.npz has 2,001 cases. Give a study 1 to 2,000." in refusal(*command)


def test_one_owner_has_both_spellings():
    with pytest.raises(sylvnet.InputError, match=r"two cases of one name.*only in Unicode form"):
        sylvnet.check_stability({COMPOSED: [[-1]], DECOMPOSED: [[1]]})


def test_two_owners_or_the_cluster_file_spell_a_case_differently(here):
    cluster = make_cards()
    np.savez(f"plant-{COMPOSED}.npz", **PLANT)
    np.savez(f"law-{DECOMPOSED}.npz", **law(1))
    messages = [refusal("stability", "plant-{case}.npz", "law-{case}.npz")]
    ok("card", "south", "--model", "law-{case}.npz")
    messages.append(refusal(*cluster, "--cases", COMPOSED))
    ok(*cluster)
    ok("join", "north", "c.toml")
    messages.append(refusal("shard", "north", "--model", "plant-{case}.npz", "--replace"))
    ok("card", "north", "--model", "plant-{case}.npz", *PLANT_FLAGS[2:])
    messages += [refusal(*cluster), refusal("join", "north", "c.toml")]
    Path(f"law-{DECOMPOSED}.npz").rename(f"law-{COMPOSED}.npz")
    messages.append(refusal("join", "south", "c.toml"))
    for message in messages:
        assert all(words in message for words in (ascii(COMPOSED), ascii(DECOMPOSED), "only in Unicode form")), message
