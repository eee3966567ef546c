"""Subsystems as their owners hold them, and the whole matrix by dense algebra that shares no code with the nodes."""

import asyncio
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import combinations, pairwise

import numpy as np
import scipy.io
from scipy.linalg import block_diag

from support import shared
from sylvnet.local.backends import run_problem
from sylvnet.schemas.job import Job
from sylvnet.schemas.signals import Ports
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.sharding.problem import Problem


@dataclass
class Model:
    """Signal names may be given as a string, one letter each. A matrix that is left out is zero, or I for E."""

    a: object = ()
    b: object = None
    c: object = None
    d: object = None
    inputs: object = ""
    outputs: object = ""
    e: object = None

    def __post_init__(self):
        k, p, q = len(np.atleast_1d(self.a)), len(self.inputs), len(self.outputs)
        self.e = np.eye(k) if self.e is None else self.e
        for name, shape in zip("abcde", [(k, k), (k, p), (q, k), (q, p), (k, k)], strict=True):
            given = getattr(self, name)
            setattr(self, name, np.zeros(shape) if given is None else np.array(given, float).reshape(shape))


class _Shards(Problem):
    """As given, so that the nodes eliminate E themselves."""

    def shard(self, node):
        return self.matrices.get(node, {})


def problem_of(models, on_a_path=False, **settings):
    """With nodes that hold no data, where the committee needs them."""
    sizes = [len(model.a) for model in models]
    job = Job.checked({"kind": "stability", "n": sum(sizes), "method": "sealed", "partition": "full"} | settings)
    models = [*models, *[Model()] * (2 * job.collusion + 1 - len(models))]
    blocks = tuple(np.split(np.arange(job.n), np.cumsum([len(model.a) for model in models])[:-1]))
    names = tuple(f"node-{node}" for node in range(len(models)))
    ports = tuple(Ports(tuple(model.inputs), tuple(model.outputs)) for model in models)
    edges = (pairwise if on_a_path else partial(combinations, r=2))(range(len(models)))
    plan = SubsystemPlan(job, names, blocks, blocks, dict.fromkeys(edges, 1.0), ports)
    shards = {
        node: {name: getattr(models[node], name.lower()) for name in plan.parts(node)} for node in range(plan.size)
    }
    return _Shards(plan, shards)


def judged(models, backend="memory", **settings):
    return asyncio.run(run_problem(problem_of(models, **settings), {"backend": backend}))


def stacked(models):
    """A, B L, C and D L."""
    inputs, outputs = ([name for model in models for name in getattr(model, side)] for side in ("inputs", "outputs"))
    joints = np.array([[one == other for other in outputs] for one in inputs], float).reshape(len(inputs), len(outputs))
    a, b, c, d = (block_diag(*(getattr(model, name) for model in models)) for name in "abcd")
    return a, b @ joints, c, d @ joints


def whole_matrix(models):
    a, b, c, d = stacked(models)
    return a + b @ np.linalg.solve(np.eye(len(d)) - d, c)


def in_fractions(matrix):
    return np.vectorize(Fraction, otypes=[object])(matrix)


def exact_solution(matrix, right):
    """Of matrices of fractions, by Gauss and Jordan without pivoting."""
    rows = np.hstack([matrix, right])
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], pivot)
        rows[k] = pivot
    return rows[:, len(rows) :]


def random_models(rng):
    """Two to five of them, among which static gains, integrators, self-loops, and repeated and loose inputs."""
    count = rng.integers(2, 6)
    outputs = [[f"y{owner}.{k}" for k in range(rng.integers(owner == 0, 3))] for owner in range(count)]
    names, models = [*(name for own in outputs for name in own), "loose"], []
    for owner, own in enumerate(outputs):
        inputs = [str(name) for name in rng.choice(names, rng.integers(0, 4))]
        k, p, q = rng.integers(owner == 0, 4), len(inputs), len(own)
        a, b, c, d = (rng.standard_normal(shape) for shape in [(k, k), (k, p), (q, k), (q, p)])
        models.append(Model(a * (rng.random() < 0.9), b, c, d * (rng.random((q, p)) < 0.7), inputs, own))
    return models


def in_other_units(models, rng, decades, time=1.0):
    """Each signal and each owner's states get a unit within 10^±decades."""
    names = sorted({name for model in models for name in [*model.inputs, *model.outputs]})
    unit, changed = dict(zip(names, 10 ** rng.uniform(-decades, decades, len(names)), strict=True)), []
    for model in models:
        own = 10 ** rng.uniform(-decades, decades)
        ins, outs = (np.array([unit[name] for name in side]) for side in (model.inputs, model.outputs))
        b, c, d = model.b * ins / own, model.c * own / outs[:, None], model.d * ins / outs[:, None]
        changed.append(replace(model, a=model.a * time, b=b * time, c=c, d=d))
    return changed


def as_descriptor(model, rng):
    """The same behaviour, with the outputs as algebraic variables in front and the equations mixed."""
    k, q = len(model.a), len(model.outputs)
    mix = rng.standard_normal((k + q, k + q)) + 3 * np.eye(k + q)
    a = np.block([[-np.eye(q), model.c], [np.zeros((k, q)), model.a]])
    e = np.diag(np.r_[np.zeros(q), np.ones(k)])
    return replace(model, a=mix @ a, b=mix @ np.vstack([model.d, model.b]), c=np.eye(q, k + q), d=None, e=mix @ e)


def areas(grid):
    files = [scipy.io.loadmat(path) for path in sorted(shared(f"areas/{grid}").glob("area*.mat"))]
    return [
        Model(*(file[name] for name in "ABCD"), *([str(cell[0]) for cell in file[side][0]] for side in _NAME_FIELDS))
        for file in files
    ]


_NAME_FIELDS = "InputName", "OutputName"
