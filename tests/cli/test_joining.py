"""`card`, `cluster` and `join`, before any member starts."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from owners import CARDS, PLANT, PLANT_FLAGS, law, make_cards, ok, refusal, two_owners_and_a_helper

from containers import as_compose_reads
from support import cli
from sylvnet.nodes.daemon.shard_file import load_shard
from sylvnet.runtime.cluster_file import load_cluster, read_cluster


def fingerprint(text):
    return re.search(r"fingerprint (?:is )?([0-9a-f-]{24})", text)[1]


@pytest.fixture
def cards(here):
    return make_cards()


def test_a_card_holds_only_what_is_public(cards, here):
    card = tomllib.loads((here / "north/card.toml").read_text())
    assert card | {"public_key": 0} == {
        "version": 1,
        "name": "north",
        "public_key": 0,
        "states": 5,
        "inputs": ["u"],
        "outputs": ["y"],
    }
    assert card["public_key"] == ok("keygen", "north")
    assert not (here / "north/model.toml").stat().st_mode & 0o077
    ok(*cards)
    assert not re.search("setpoint|temperature|plant", (here / "c.toml").read_text())


def test_cluster_prints_the_wiring_and_chooses_edges_that_can_be_dialled(cards):
    shown, made = ok(*cards), read_cluster(Path("c.toml"))
    for words in (
        "north -> south: y",
        "south -> north: u",
        "ports 7010 to 7013 of helper.example",
        "north listens on nothing",
    ):
        assert words in shown
    assert [edge[:2] for edge in made.edges] == [("north", "helper"), ("south", "helper")]
    assert (made.job.method, made.job.wait_for_all, made.job.collect) == ("sealed", True, False)
    assert fingerprint(ok(*cards)) == fingerprint(shown)


def test_many_members_are_joined_through_a_few(here, cards):
    for k in range(8):
        ok("card", f"h{k}", "--address", f"h{k}.example:7000")
    ok(*cards, *(f"h{k}" for k in range(8)))
    degrees = sorted(map(len, read_cluster(here / "c.toml").plan.weights))
    assert degrees == [3] * 8 + [10] * 3


def test_join_says_who_learns_what_and_builds_the_shard_without_the_hidden_ports(cards, here):
    made = ok(*cards, "--explain")
    shown = {name: ok("join", name, "c.toml") for name in CARDS}
    assert {fingerprint(text) for text in (made, ok("check", "north", "--wait", 0), *shown.values())} == {
        fingerprint(made)
    }
    for words in ("Any 2 of them together could rebuild", "worst mode's eigenvalue", "held at zero: setpoint"):
        assert words in shown["north"]
    assert "setpoint" not in shown["south"]
    shard = load_shard(here / "north", load_cluster(here / "north"), 0)
    assert (shard["B"].tolist(), shard["C"].tolist()) == ([[1], [0], [0], [0], [0]], [[1, 0, 0, 0, 0]])
    assert "start with: sylvnet coordinator hub" in shown["hub"]
    assert not (here / "helper/shard.npz").exists()


def test_a_second_question_shows_what_changed_and_keeps_the_key(cards, here):
    ok(*cards)
    first, key, text = (
        ok("join", "north", "c.toml"),
        (here / "north/secret.key").read_text(),
        (here / "c.toml").read_text(),
    )
    ok(*cards, "--method", "gmres", "--margin", 0.1)
    second = ok("join", "north", "c.toml")
    for words in ('job.method: was "sealed", is now "gmres"', "job.margin: was 0.0, is now 0.1", "NOT sealed"):
        assert words in second
    assert ("Changed" in first, fingerprint(first) == fingerprint(second)) == (False, False)
    assert ((here / "north/secret.key").read_text(), (here / "north/cluster.earlier.toml").read_text()) == (key, text)
    assert "stays the same: - nothing" in ok("join", "north", "c.toml")


@pytest.mark.parametrize("member", ["south", "hub"])
def test_the_fingerprint_covers_every_key_and_no_address(cards, here, member):
    before = fingerprint(ok(*cards))
    ok("card", "helper", "--address", "elsewhere.example:9000")
    assert fingerprint(ok(*cards, "--name", read_cluster(here / "c.toml").name)) == before
    card = here / member / "card.toml"
    card.write_text(card.read_text().replace(ok("keygen", member), ok("keygen", "impostor")))
    assert fingerprint(ok(*cards, "--name", read_cluster(here / "c.toml").name)) != before


def test_a_node_refuses_a_shard_whose_model_has_changed(cards, here):
    ok(*cards)
    ok("join", "south", "c.toml")
    (here / "law.npz").touch()
    ok("check", "south", "--wait", 0)
    np.savez("law.npz", **law(9))
    message = refusal("node", "south")
    assert "law.npz has changed" in message
    ok(*re.search("`sylvnet (.*)`", message)[1].split())
    assert load_shard(here / "south", load_cluster(here / "south"), 1)["C"].tolist() == [[9]]
    np.savez("law.npz", **law(1, A=-np.eye(2), B=[[1], [1]], C=[[1, 1]]))
    assert "Make the card anew" in refusal("join", "south", "c.toml")
    (here / "law.npz").unlink()
    ok("check", "south", "--wait", 0)


@pytest.mark.parametrize("flags", [["--model", "other.npz"], []])
def test_a_node_refuses_a_shard_from_before_its_card_was_made_for_another_model(cards, flags):
    ok(*cards)
    ok("join", "south", "c.toml")
    np.savez("other.npz", **law(9))
    ok("card", "south", "--model", "law.npz")
    ok("check", "south", "--wait", 0)
    ok("card", "south", *flags)
    assert "Run `sylvnet join south" in refusal("node", "south")


@pytest.mark.parametrize(
    ("changed", "words"),
    [(None, "no longer there"), ({"OutputName": ["w"]}, "differs in: outputs"), ({"Ts": 0.1}, "differs in: discrete")],
)
def test_a_model_that_no_longer_fits_asks_for_a_new_card(cards, here, changed, words):
    ok(*cards)
    (here / "law.npz").unlink()
    if changed:
        np.savez("law.npz", **law(1, **changed))
    assert re.search(f"{words}.*Make the card anew", refusal("join", "south", "c.toml"))


def test_a_new_card_warns_of_what_the_earlier_one_kept_off(cards):
    assert "warning" not in cli("card", "north", *PLANT_FLAGS, "--states", 5, "--address", "a:1").stderr
    assert "shows 'setpoint', 'temperature', a bound of 2" in cli("card", "north", "--model", "plant.npz").stderr
    assert "this one has none" in cli("card", "north").stderr


def test_a_node_does_not_save_its_result_over_its_owners_model(cards):
    ok(*cards, "--explain")
    ok("join", "south", "c.toml")
    assert "is also an input" in refusal("node", "south", "--out", "law.npz")


def test_after_shard_a_changed_file_is_only_a_warning(here, caplog):
    np.save("row.npy", [[-1.0]])
    ok("split", "row.npy", "--job", "stability", "--out", "job")
    ok("shard", "job/node-0", "--a", "row.npy", "--replace")
    np.save("row.npy", [[1.0]])
    ok("check", "job/node-0", "--wait", 0)
    assert "row.npy has changed" in caplog.text
    assert "is also an input" in refusal("node", "job/node-0", "--out", "row.npy")


def test_cases_come_from_the_cards_or_the_flag(cards, here):
    for folder, names in (("law", "abc"), ("plant", "ab")):
        (here / folder).mkdir()
        for name in names:
            np.savez(f"{folder}/{name}.npz", **(law(1) if folder == "law" else PLANT))
    assert "No card has cases" in refusal(*cards, "--cases", "a")
    ok("card", "south", "--model", "law/{case}.npz")
    assert "3 cases: a, b, c" in ok(*cards)
    ok("card", "north", "--model", "plant/{case}.npz", *PLANT_FLAGS[2:])
    assert "The card of north lacks the case 'c'" in refusal(*cards)
    assert "2 cases: a, b" in ok(*cards, "--cases", "plant/{case}.npz")
    assert "1 case: b" in ok(*cards, "--cases", "b")
    ok("join", "south", "c.toml")
    np.savez("law/a.npz", **law(2))
    ok("check", "south", "--wait", 0)
    np.savez("law/b.npz", **law(2))
    assert "b.npz has changed" in refusal("check", "south", "--wait", 0)


def test_the_time_domain_comes_from_the_cards(cards, here):
    np.savez("law.npz", **law(1, Ts=20, TimeUnit="milliseconds"))
    ok("card", "south", "--model", "law.npz")
    assert "south is discrete-time, and that of north" in refusal(*cards)
    ok(*cards, "--discrete")
    assert read_cluster(here / "c.toml").job.sampling_time == pytest.approx(0.02)
    ok("join", "south", "c.toml")
    np.savez("plant.npz", **PLANT, Ts=0.01)
    ok("card", "north", *PLANT_FLAGS)
    assert "Sample all subsystems alike" in refusal(*cards)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--model", "none.npz"], "none.npz does not exist"),
        (["--model", "[1]"], "is a single matrix"),
        (["--model", "plant.npz", "--states", 1], "above --states 1"),
        (["--model", "plant.npz", "--external", "y"], "has no such input"),
        (["--model", "unnamed.npz"], "Name each input"),
        (["--model", "looped.npz", "--external", "y"], "list it in --withhold"),
        (["--withhold", "y"], "Add --model"),
        (["--coordinator"], "needs an address"),
        (["--coordinator", "--address", "a:1", "--model", "law.npz"], "holds no model"),
        (["--address", "nowhere"], "is not an address"),
        (["--address", "0.0.0.0:7000"], "others cannot dial"),
    ],
)
def test_a_refused_card_leaves_nothing_behind(here, flags, words):
    two_owners_and_a_helper()
    np.savez("unnamed.npz", A=[[-1]], B=[[1]], C=[[1]])
    np.savez("looped.npz", **law(1, OutputName=["y"]))
    assert words in refusal("card", "new", *flags)
    assert not (here / "new").exists()


@pytest.mark.parametrize(
    ("change", "given", "words"),
    [
        ([], ["north", "south", "hub"], "Add 1 helper"),
        ([], [*CARDS, "--collusion", 2], "Add 2 helpers"),
        (["helper"], CARDS, "All nodes only dial out"),
        ([], CARDS[:3], "No card is the coordinator's"),
        ([], [*CARDS, "north/card.toml"], "Two cards have the name 'north'"),
        ([], [*CARDS, "north/secret.key"], "is a secret key"),
        ([], [*CARDS, "north/model.toml"], "is not a card"),
        ([], ["helper", "hub"], "nothing to judge"),
        (["north", "--model", "plant.npz"], CARDS, "No output feeds 'setpoint' of north"),
        (["helper", "--address", "helper.example:6998"], CARDS, "Both the coordinator and helper"),
        (["helper", "--address", "helper.example:65534"], CARDS, "needs 4 ports"),
        ([], [*CARDS, "--damping", 0.1, "--margin", 1], "two questions"),
    ],
)
def test_what_cluster_refuses(cards, here, change, given, words):
    if change:
        ok("card", *change)
    assert words in refusal("cluster", *given, "--out", "c.toml")
    assert not (here / "c.toml").exists()


def test_no_command_writes_over_a_file_that_is_not_its_own(cards, here):
    ok(*cards)
    for name in ("notes.toml", "mine/model.toml"):
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text("mine")
    for command in (
        [*cards[:-1], "notes.toml"],
        [*cards[:-1], "north/card.toml"],
        ["join", "north", "c.toml", "--compose", "notes.toml"],
        ["card", "mine", "--model", "law.npz"],
    ):
        assert "is kept" in refusal(*command)
    assert {(here / name).read_text() for name in ("notes.toml", "mine/model.toml")} == {"mine"}
    assert not (here / "north/cluster.toml").exists()


@pytest.mark.parametrize(
    ("member", "edits", "words"),
    [
        (
            "north",
            [('    "y",\n]\n\n[[', '    "y",\n    "temperature",\n]\n\n[[')],
            "differ in the outputs 'temperature'",
        ),
        ("north", [('name = "north"', 'name = "north"\naddress = "a:1"')], "has an address"),
        ("north", [('"north"', '"n"'), ('"south"', '"north"')], "calls this member n"),
        ("north", [("block = 5", "block = 4"), ("n = 6", "n = 5")], "allows for 4 states"),
        (
            "north",
            [('outputs = [\n    "u",', 'outputs = [\n    "u",\n    "setpoint",')],
            "holds its input 'setpoint' at zero",
        ),
        (
            "north",
            [
                ('inputs = [\n    "y",', 'inputs = [\n    "y",\n    "temperature",'),
                ("external = []", 'external = ["temperature"]'),
            ],
            "withholds its output 'temperature'",
        ),
        ("helper", [("block = 0", "block = 1"), ("n = 6", "n = 7")], "expects a model from this helper"),
    ],
)
def test_join_refuses_a_file_that_does_not_fit_the_card(cards, here, member, edits, words):
    ok(*cards)
    text = (here / "c.toml").read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    (here / "c.toml").write_text(text)
    assert words in refusal("join", member, "c.toml")
    assert not (here / member / "cluster.toml").exists()


def test_join_needs_a_card_whose_key_is_in_the_file(cards):
    ok(*cards)
    ok("card", "late")
    assert "has the key of late" in refusal("join", "late", "c.toml")
    assert "is a card, and not" in refusal("join", "late", "north/card.toml")
    assert "has no card" in refusal("join", "nobody", "c.toml")


def test_a_members_own_compose_file_and_unit_keep_paths_as_text(cards, here):
    ok(*cards, "--explain")
    odd = here / 'a: "b" $c %d'
    shutil.move("north", odd)
    for name, folder in (("north", odd), ("helper", "helper"), ("hub", "hub")):
        ok("join", folder, "c.toml", "--compose", f"{name}.yml", "--systemd", f"{name}.service")
    north, helper, hub = (
        next(iter(yaml.safe_load((here / f"{name}.yml").read_text())["services"].values()))
        for name in ("north", "helper", "hub")
    )
    assert ("ports" in north, len(helper["ports"]), hub["ports"]) == (False, 4, ["7000:7000"])
    assert [(mount["source"], mount["read_only"]) for mount in north["volumes"]] == [
        (str(odd).replace("$", "$$"), False),
        (str(here / "plant.npz"), True),
    ]
    assert (north["command"][:2], hub["command"][:2]) == (["node", "/data"], ["coordinator", "/data"])
    assert rf'"node" "{here}/a: \"b\" $$c %%d"' in (here / "north.service").read_text()
    if shutil.which("systemd-analyze"):
        checked = subprocess.run(["systemd-analyze", "verify", "./north.service"], capture_output=True, text=True)
        assert (checked.returncode, "north.service" in checked.stderr) == (0, False), checked.stderr
    if shutil.which("docker-compose"):
        assert [list(as_compose_reads(here / f"{name}.yml")["services"]) for name in ("north", "hub")] == [
            ["node"],
            ["coordinator"],
        ]
