"""What a card shows and what `join` says are complete, and the files that `join` writes hold only text."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from owners import PLANT, PLANT_FLAGS, law, make_cards, ok, refusal

from support import ROOT
from sylvnet.joining import words
from sylvnet.joining.files import read_card
from sylvnet.runtime.cluster_file import read_cluster
from sylvnet.schemas.card import Card
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.job import Job

pytestmark = pytest.mark.usefixtures("quick_fingerprints")
OTHER_VALUES = {"kind": "lyapunov", "method": "gmres", "partition": "rows", "time_unit": "hours", "flow": "Mine"}
OTHER_VALUES |= {"cases": ("a",), "external": ("load",), "units": {"y": "kA"}}


@pytest.fixture
def cluster(here):
    return make_cards()


def test_each_setting_of_a_job_changes_what_join_says(cluster, here):
    ok(*cluster)
    made = read_cluster(here / "c.toml")

    def said(job):
        changed = Cluster.model_construct(**{**dict(made), "job": job})
        changed.__dict__["plan"] = plan = object.__new__(type(made.plan))  # unchecked, as few settings fit together
        plan.__dict__.update(made.plan.__dict__, job=job)
        return [*words.question(job), *words.disclosure(changed)]

    for setting in Job.model_fields:
        value = getattr(made.job, setting)
        other = OTHER_VALUES.get(setting) or (not value if isinstance(value, bool) else (value or 0) + 1)
        job = made.job.model_copy(update={"kind": "solve"}) if setting == "m" else made.job
        assert said(job.model_copy(update={setting: other})) != said(job), setting


def test_join_names_the_band_and_the_unit_of_time(cluster, here):
    ok(*cluster, "--allow-marginal", 1, "--band", 0.1234567)
    (here / "c.toml").write_text((here / "c.toml").read_text().replace("seconds", "hours"))
    assert re.search(r"counted in hours\. .*a band of 0\.1234567 ", ok("join", "north", "c.toml"))


def test_join_refuses_cases_that_are_not_on_the_card(cluster, here):
    np.savez("law-a.npz", **law(1))
    ok("card", "south", "--model", "law-{case}.npz")
    ok(*cluster)
    np.savez("law-secret.npz", **law(2))
    (here / "c.toml").write_text((here / "c.toml").read_text().replace('"a",', '"a", "secret",'))
    assert "cases that are not on the card: 'secret'" in refusal("join", "south", "c.toml")
    assert not (here / "south/shard.npz").exists()


def test_join_refuses_a_model_that_has_become_a_stack(cluster, here):
    ok(*cluster)
    (here / "c.toml").write_text((here / "c.toml").read_text().replace("[job]", '[job]\ncases = ["1", "2"]'))
    np.savez("law.npz", **law(1, A=-np.ones((1, 1, 2))))
    assert "differs in: cases" in refusal("join", "south", "c.toml")


@pytest.mark.parametrize(("delays", "count"), [([0, 0.2], 0), ([0.1, 0.2], 2)])
def test_a_card_counts_no_delay_of_a_port_that_it_leaves_out(cluster, here, delays, count):
    np.savez("plant.npz", **PLANT, InputDelay=delays, OutputDelay=delays)
    assert "Padé" not in ok("card", "north", *PLANT_FLAGS)
    assert (read_card(here / "north").delays, read_card(here / "north").states) == (count, 2)
    ok(*cluster, "--pade", 3)
    assert f"north holds a subsystem with {2 + 3 * count} states" in ok("join", "north", "c.toml")


def test_the_manual_names_every_field_of_a_card():
    section = (ROOT / "docs/deploy.md").read_text().partition("## Cards")[2].partition("\n## ")[0]
    assert [field for field in Card.model_fields if f"`{field}`" not in section] == []


def with_flow(cluster, name):
    ok(*cluster, "--method", "cg")
    Path("c.toml").write_text(Path("c.toml").read_text().replace("[job]", f'[job]\nflow = "{name}"'))
    return "join", "north", "c.toml", "--systemd", "unit", "--compose", "compose.yml"


@pytest.mark.parametrize("mark", [r"\n", r"\r", r"\u2028", r"\u0000"])
def test_a_flow_cannot_add_lines_to_a_unit(cluster, here, mark):
    assert "job.flow" in refusal(*with_flow(cluster, f"Mine{mark}ExecStartPre=/bin/false"))
    assert not (here / "unit").exists()


def test_nothing_in_a_flow_or_a_users_name_is_expanded(cluster, here, monkeypatch):
    command = with_flow(cluster, r"${HOME} %h \" ;")
    monkeypatch.setenv("LOGNAME", "a%u")
    ok(*command)
    assert r'flow.py:$${HOME} %%h \" ;"' in (here / "unit").read_text()
    assert "User=a%%u\n" in (here / "unit").read_text()
    service = yaml.safe_load((here / "compose.yml").read_text())["services"]["node"]
    assert '/data/flow.py:$${HOME} %h " ;' in service["command"]
    monkeypatch.setenv("LOGNAME", "a\nExecStartPre=/bin/false")
    assert "control character" in refusal(*command)


def test_each_compose_file_has_a_project_of_its_own(cluster, here):
    ok("card", "Süd #1")
    ok(*cluster, "Süd #1")
    for name in ("north", "south", "hub", "Süd #1"):
        ok("join", name, "c.toml", "--compose", f"{name}.yml")
    for name in ("one/job", "two/job"):
        ok("split", "[-1]", "--job", "stability", "--out", name)
    projects = {
        yaml.safe_load(file.read_text())["name"] for file in (*here.rglob("*.yml"), ROOT / "docker-compose.yml")
    }
    assert len(projects) == 7
    assert all(re.fullmatch("[a-z][-a-z0-9]*", project) for project in projects)
