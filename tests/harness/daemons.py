"""Members of a split cluster, each run by its own command."""

import json
import subprocess
import sys
from contextlib import suppress

import numpy as np

from support import SYLVNET, cli
from sylvnet.local.ports import free_ranges
from sylvnet.local.split import split_problem
from sylvnet.runtime.cluster_file import read_cluster
from sylvnet.runtime.state_folder import inspect
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem

_DAWDLING = """
import os, sys, time
from sylvnet.cli.main import main
from sylvnet.nodes.methods.run import Run

flag, record = sys.argv.pop(1), Run.record

def dawdling(*arguments):
    time.sleep(0.1 * os.path.exists(flag))
    record(*arguments)

Run.record = dawdling
main()
"""


class Daemons:
    def __init__(self, root):
        self.root = root
        self.processes = {}
        self.out = "X.npy"
        self.launcher = lambda name: SYLVNET

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in self.processes:
            self.kill(name)

    def split(self, kind, matrices, options, **job):
        self.take(Problem.build(kind, matrices, options, **job))

    def take(self, problem):
        self.problem = problem
        self.cluster = split_problem(self.problem, self.root)
        self.nodes = self.cluster.plan.names
        self.members = ("coordinator", *self.nodes)

    def join(self, members, *question, reachable=("helper",), addresses=None):
        """By `card`, `cluster` and `join`. `members` has each node's flags for its card."""
        self.nodes, self.members = tuple(members), ("coordinator", *members)
        listening = ("coordinator", *reachable)
        ports = free_ranges([2 * len(members)] * len(listening))
        addresses = addresses or {name: f"127.0.0.1:{port}" for name, port in zip(listening, ports, strict=True)}
        for name, flags in {"coordinator": ["--coordinator"], **members}.items():
            address = ["--address", addresses[name]] if name in addresses else []
            assert (done := cli("card", self.root / name, *flags, *address)).returncode == 0, done
        self.ask(*question)

    def ask(self, *question, members=None):
        """Returns what `join` prints to each of these members."""
        file, cards = self.root / "cluster.toml", [self.root / name / "card.toml" for name in self.members]
        assert (done := cli("cluster", *cards, *question, "--out", file)).returncode == 0, done
        self.cluster, joined = (
            read_cluster(file),
            {name: cli("join", self.root / name, file) for name in members or self.members},
        )
        assert {done.returncode for done in joined.values()} == {0}, joined
        return {name: done.stdout for name, done in joined.items()}

    def dawdle(self):
        """Nodes started from now on sleep at each residual until `hurry`, so that a short job lasts at no cost."""
        (self.root / "dawdle").touch()
        self.launcher = lambda name: [sys.executable, "-P", "-c", _DAWDLING, self.root / "dawdle"]

    def hurry(self):
        (self.root / "dawdle").unlink(missing_ok=True)

    def start(self, name, *extra):
        out = ["--out", self.root / self.out] if self.cluster.job.has_x and self.cluster.job.collect else []
        arguments = ["coordinator", *out] if name == "coordinator" else ["node"]
        self.run(name, [*self.launcher(name), *arguments, self.root / name, "--json", *extra])

    def run(self, name, command, **options):
        with (self.root / f"{name}.out").open("w") as out, (self.root / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(command, stdout=out, stderr=log, **options)

    def start_all(self):
        for name in self.members:
            self.start(name)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def wait(self, names=None, seconds=120):
        """The set of exit codes."""
        codes = {self.processes[name].wait(seconds) for name in names or self.processes}
        assert not [name for name in self.processes if "Traceback" in self.log(name)]
        return codes

    def log(self, name):
        return (self.root / f"{name}.log").read_text()

    def output(self, name):
        return (self.root / f"{name}.out").read_text()

    def outcome(self, name="coordinator"):
        return json.loads(self.output(name))

    def x(self):
        return np.load(self.root / "X.npy")

    def progress(self, name):
        """A running node's own latest report, or None."""
        with suppress(InputError):
            snapshot, is_running = inspect(self.root / name)
            return snapshot.nodes[0] if is_running and snapshot.nodes else None

    def round(self, name):
        report = self.progress(name)
        return report.round if report else 0

    def checkpoints(self, name):
        return sorted((self.root / name / "state").glob("checkpoint-*.npz"))

    def edit(self, name, old, new):
        path = self.root / name / "cluster.toml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
