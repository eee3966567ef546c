"""Two owners' model files, and the commands by which they join."""

import re

import numpy as np

from support import cli
from sylvnet.nodes.daemon.origin import file_digest
from sylvnet.nodes.daemon.shard_file import stored_shard
from sylvnet.runtime.storage import write_archive
from sylvnet.schemas.shard import Origin

CARDS = ("north", "south", "helper", "hub")
PLANT = {
    "A": [[-1, 0], [1, -2]],
    "B": [[1, 5], [0, 7]],
    "C": [[1, 0], [0, 3]],
    "InputName": ["u", "setpoint"],
    "OutputName": ["y", "temperature"],
}
PLANT_FLAGS = ["--model", "plant.npz", "--external", "setpoint", "--withhold", "temperature"]


def law(gain, **more):
    """With the plant, the worst eigenvalue is √gain − 1."""
    return {"A": [[-1]], "B": [[1]], "C": [[gain]], "InputName": ["y"], "OutputName": ["u"]} | more


def two_owners_and_a_helper(gain=0.25):
    """Saves their files in the working folder."""
    np.savez("plant.npz", **PLANT)
    np.savez("law.npz", **law(gain))
    return {"north": PLANT_FLAGS, "south": ["--model", "law.npz"], "helper": []}


def ok(*arguments):
    done = cli(*arguments)
    assert done.returncode == 0, done
    return " ".join(done.stdout.split())


def refusal(*arguments):
    done = cli(*arguments)
    assert done.returncode == 2, done
    return done.stderr


def make_cards():
    """In the working folder. Returns the command that makes their cluster file."""
    two_owners_and_a_helper()
    ok("card", "north", *PLANT_FLAGS, "--states", 5)
    ok("card", "south", "--model", "law.npz")
    ok("card", "helper", "--address", "helper.example:7010")
    ok("card", "hub", "--coordinator", "--address", "helper.example:7000")
    return "cluster", *CARDS, "--out", "c.toml"


def as_last_released(folder):
    """Turn a joined folder into what was written before the folder's place and the model's sources were recorded."""
    path = folder / "model.toml"
    path.write_text(re.sub("folder = .*\n", "", path.read_text().replace("version = 2", "version = 1")))
    manifest, arrays = stored_shard(folder)
    origin = Origin(digests=manifest.origin.digests, choice=file_digest(path))
    write_archive(folder / "shard.npz", manifest.model_copy(update={"version": 2, "origin": origin}), arrays)
