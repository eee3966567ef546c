"""Models with an E or with ports, and independent answers for them."""

from types import SimpleNamespace

import numpy as np
import scipy.io
import scipy.sparse
from scipy.linalg import block_diag

from sylvnet.files.system import as_system
from sylvnet.sharding.problem import Problem
from sylvnet.sharding.python_models import stability_problem


def mass_matrix(n, rng, form="coupled"):
    """A shuffled one leaves the nodes' diagonal blocks singular."""
    if form == "diagonal":
        return np.diag(10 ** rng.uniform(-2, 2, n))
    links = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.3) / np.sqrt(n)
    e = np.eye(n) + 0.5 * links / max(np.linalg.norm(links, 2), 1)
    return e[rng.permutation(n)] if form == "shuffled" else e


def pencil_with(explicit, rng, algebraic=0, form="coupled", decades=0):
    """A and E whose finite eigenvalues are those of `explicit`, in units that span 10^±decades."""
    n = len(explicit)
    e, own = mass_matrix(n, rng, form), mass_matrix(algebraic, rng, form) if algebraic else np.empty((0, 0))
    size = np.sqrt(np.abs(explicit).max())
    drives, felt = size * rng.standard_normal((n, algebraic)), size * rng.standard_normal((algebraic, n))
    a = np.block([[e @ (explicit + drives @ felt), e @ drives], [own @ felt, own]])
    e = block_diag(e, 0 * own)
    order = np.ix_(*[rng.permutation(n + algebraic)] * 2) if algebraic else np.s_[:, :]
    units = np.outer(*10 ** rng.uniform(-decades, decades, (2, n + algebraic)))
    return (a * units)[order], (e * units)[order]


def pencil_kronecker(a, e, discrete):
    return np.kron(e, e) - np.kron(a, a) if discrete else np.kron(a, e) + np.kron(e, a)


def pencil_solution(a, e, c, discrete=False):
    return np.linalg.solve(pencil_kronecker(a, e, discrete), np.ravel(c)).reshape(np.shape(c))


def pencil_residual(a, e, f, z, discrete=False):
    """Of X = Z Zᵀ as the Gramian."""
    triangle = np.linalg.qr(np.hstack([a @ z, e @ z, f]), mode="r")
    image, mass, inputs = np.split(triangle, [z.shape[1], 2 * z.shape[1]], axis=1)
    left = image @ image.T - mass @ mass.T if discrete else image @ mass.T + mass @ image.T
    return np.linalg.norm(left + inputs @ inputs.T) / np.linalg.norm(f.T @ f)


def heated_rod(n, inputs=1):
    """Linear finite elements: A, E and F. Its rates span about n²."""
    a = scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr") * n
    e = scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr") / (6 * n)
    return a, e, np.random.default_rng(0).standard_normal((n, inputs))


def subsystem(a, b, c, d, inputs, outputs, **more):
    return SimpleNamespace(A=a, B=b, C=c, D=d, input_labels=list(inputs), output_labels=list(outputs), **more)


def subsystem_in(path):
    file = scipy.io.loadmat(path)
    names = ([str(np.ravel(cell)[0]).strip() for cell in file[side].ravel()] for side in ("InputName", "OutputName"))
    return subsystem(*(file[name] for name in "ABCD"), *names)


def random_subsystems(rng, orders):
    """Each has two outputs, and two inputs that anybody may drive, itself included."""
    names = [f"signal {k}" for k in range(2 * len(orders))]
    return [
        subsystem(
            *(rng.standard_normal(shape) for shape in ((n, n), (n, 2), (2, n))),
            0.4 * rng.standard_normal((2, 2)),
            rng.choice(names, 2, replace=False).tolist(),
            names[2 * k : 2 * k + 2],
        )
        for k, n in enumerate(orders)
    ]


def joined(systems):
    """A + B (I − L D)⁻¹ L C."""
    a, b, c, d = (block_diag(*(getattr(system, name) for system in systems)) for name in "ABCD")
    inputs, outputs = (
        [name for s in systems for name in getattr(s, side)] for side in ("input_labels", "output_labels")
    )
    wires = np.equal.outer(inputs, outputs).astype(float)
    return a + b @ np.linalg.solve(np.eye(len(inputs)) - wires @ d, wires @ c)


def problem_of(kind, data, options, question=None, **job):
    """The kind "subsystems" takes a list of them, and "study" a dict of cases."""
    job |= question or {}
    if kind == "study":
        return stability_problem(data, None, options, **job)
    if kind == "subsystems":
        return Problem.of_subsystems([as_system(own, f"subsystem {k}") for k, own in enumerate(data)], options, **job)
    return Problem.build(kind, data, options, **job)
