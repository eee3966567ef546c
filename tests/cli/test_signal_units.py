"""Both ends of a signal count in one unit: in local runs, on cards and in cluster files."""

import tomllib

import numpy as np
import pytest
from owners import CARDS, as_last_released, ok, refusal

import sylvnet
from support import ROOT, cli
from sylvnet.files.system import read_system
from sylvnet.joining.files import read_card
from sylvnet.nodes.daemon.shard_file import stored_shard
from sylvnet.schemas.signal_units import factor_between

pytestmark = pytest.mark.usefixtures("quick_fingerprints")


def save(gives="kA", takes="A"):
    """The source puts out 4 A for each volt, and the loop is unstable from 1 A on."""
    source = {"C": [[0.004]], "InputName": ["v"], "OutputName": ["i"], "InputUnit": ["V"], "OutputUnit": [gives]}
    load = {"C": [[1]], "InputName": ["i"], "OutputName": ["v"], "InputUnit": [takes], "OutputUnit": ["V"]}
    for name, fields in (("source", source), ("load", load)):
        np.savez(name, A=[[-1]], B=[[1]], **fields)
    return "source.npz", "load.npz"


def make_cluster():
    ok("card", "north", "--model", "source.npz")
    ok("card", "south", "--model", "load.npz")
    ok("card", "helper", "--address", "helper.example:7010")
    ok("card", "hub", "--coordinator", "--address", "helper.example:7000")
    return "cluster", *CARDS, "--out", "c.toml"


def loop_gain(*folders):
    return np.prod([stored_shard(folder)[1][letter][0, 0] for folder in folders for letter in "BC"])


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("kA", "A", 1e3),
        ("mV", "kV", 1e-6),
        ("MW", "mW", 1e9),
        ("\u00b5F", "uF", 1),
        ("kOhm", "\u2126", 1e3),
        ("Volts", "[kV]", 1e-3),
        ("kA/ms", "A/s", 1e6),
        ("mm²", "m^2", 1e-6),
        ("kN*m", "N m", 1e3),
        ("hPa", "Pa", 100),
        ("p.u.", "pu", 1),
        ("rpm", "rpm", 1),
        ("pu", "A", None),
        ("rad/s", "Hz", None),
        ("deg", "rad", None),
        ("min", "in", None),
        ("kv", "V", None),
        ("MVA", "MW", None),
        ("S", "s", None),
    ],
)
def test_only_prefixes_are_converted(given, wanted, factor):
    assert factor_between(given, wanted) == (factor and pytest.approx(factor))


@pytest.mark.parametrize("method", ["auto", "sealed"])
def test_kiloamperes_are_not_joined_to_amperes_as_they_are(here, method):
    done = cli("stability", *save(), "--method", method, "--explain", "--json", "--backend", "memory")
    assert (done.json["verdict"], done.json["mode"]["real"]) == ("unstable", pytest.approx(1, rel=1e-3))
    assert "'i' from A to kA" in done.stderr


def test_verify_converts_too(here):
    cli("stability", *save(), "--out", "proof.npz", "--backend", "memory")
    assert cli("verify", *save(), "proof.npz").returncode == 5


def test_other_differences_are_refused_and_a_missing_unit_is_noted(here):
    assert "'i' in 'pu', and load.npz has it in 'A'" in refusal("stability", *save(gives="pu"))
    done = cli("stability", *save(takes=""), "--backend", "memory")
    assert (done.returncode, "load.npz states no unit" in done.stderr) == (0, True)


def test_units_in_python_reach_the_feedthrough_and_survive_a_reduction(here):
    lag = [[-1, 0], [0, -1e3]], [[1], [1]], [[0.004, 0]]
    sylvnet.reduce(sylvnet.subsystem(lag, "v", "i", output_unit="kA"), order=1, backend="memory").save("small.mat")
    assert read_system("small.mat").model.output_units == ("kA",)
    load = sylvnet.subsystem(([[-1]], [[0]], [[0]], [[1]]), "i", "v", input_unit="A")
    source = sylvnet.subsystem(lag, "v", "i", output_unit="kA")
    assert sylvnet.check_stability([source, load], explain=True, backend="memory").mode.real == pytest.approx(3)
    with pytest.raises(sylvnet.InputError, match="1 inputs and 2 input units"):
        sylvnet.check_stability([sylvnet.subsystem(lag, "v", "i", input_unit=["V", "V"]), load])


def test_cards_carry_units_and_each_owner_converts_its_own_model(here):
    save()
    ok(*make_cluster())
    card = tomllib.loads((here / "north/card.toml").read_text())
    assert (card["version"], card["output_units"]) == (2, {"i": "kA"})
    assert tomllib.loads((here / "helper/card.toml").read_text())["version"] == 1
    assert all('"i": "kA"' in ok("join", name, "c.toml") for name in ("north", "south"))
    assert loop_gain(here / "north", here / "south") == pytest.approx(4)
    own_file = here / "south/cluster.toml"
    own_file.write_text(own_file.read_text().replace('i = "kA"', 'i = "A"'))
    assert "or units" in refusal("check", "south")
    own_file.write_text(own_file.read_text().replace('i = "A"', ""))
    assert "gives no unit for 'i'" in refusal("join", "south", own_file)


def test_a_unit_that_a_case_or_a_changed_model_lacks_is_not_passed_over(here):
    save()
    ok(*make_cluster())
    (here / "source.npz").rename("case-a.npz")
    save(gives="")
    assert "source.npz states no unit" in cli("join", "north", "c.toml").stderr
    (here / "source.npz").rename("case-b.npz")
    assert "State it in each" in refusal("card", "east", "--model", "case-{case}.npz")


def test_a_shard_from_before_units_were_read_gets_a_warning(here, caplog):
    save()
    ok(*make_cluster())
    ok("join", "north", "c.toml")
    assert "read no units" not in cli("check", "north", "--wait", 0).stderr + caplog.text
    as_last_released(here / "north")
    assert "read no units" in cli("check", "north", "--wait", 0).stderr + caplog.text


def test_cards_that_disagree_make_no_cluster(here):
    save(gives="pu")
    assert "north has 'i' in 'pu', and south has it in 'A'" in refusal(*make_cluster())


def test_shard_converts_to_the_units_of_the_cluster_file_and_warns_without_them(here):
    ok("split", *save(), "--job", "stability", "--out", "job")
    rebuild = "shard", "job/node-1", "--model", "load.npz", "--replace"
    ok(*rebuild)
    assert loop_gain(here / "job/node-0", here / "job/node-1") == pytest.approx(4)
    own_file = here / "job/node-1/cluster.toml"
    own_file.write_text(own_file.read_text().replace('i = "kA"', ""))
    assert "names no unit there" in cli(*rebuild).stderr


def test_a_released_card_with_units():
    """Never regenerate it."""
    card = read_card(ROOT / "tests/released/card-2/north")
    assert (card.version, card.input_units, card.output_units) == (2, {"v": "V"}, {"i": "kA"})
