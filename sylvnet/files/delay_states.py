"""States in the place of the delays at a model's ports: exact for whole samples, and otherwise by Padé's method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, eye_array

from sylvnet.files.delays import BY_MATLAB, Delay, require_usable
from sylvnet.files.matrices import is_sparse, shape_of
from sylvnet.files.signal_names import Names, names_for
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, Mask, Matrix, counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.signals import Ports

if TYPE_CHECKING:
    from sylvnet.files.system import System

_MOST_SAMPLES = 100_000
_LARGEST_DENSE = 2000
_SHORTEST = 1e-100  # its rates must stay far from overflow


def with_delay_states(system: "System", pade: int | None, hidden: Ports | None = None) -> "System":
    """The model's own variables stay first, so that they keep their numbers."""
    model, is_discrete = system.model, bool(system.model.dt)
    before, after = _at_ports(model.delays, *system.d.shape)
    used_inputs, used_outputs = _used_ports(system, hidden)
    before, after = before * used_inputs, after * used_outputs
    if not (before.any() or after.any()):
        return system._replace(model=model._replace(delays=()))
    for delay in model.delays:
        require_usable(delay, is_discrete, pade)
    if is_discrete and before.sum() + after.sum() > _MOST_SAMPLES:
        raise InputError(
            f"The delays of {model.source} add up to over {_MOST_SAMPLES:,} samples. Sample it less often."
        )
    if any(0 < time < _SHORTEST for time in (*before, *after)):
        raise InputError(f"{model.source} has a delay below {_SHORTEST:g}. Set it to 0, or use another unit of time.")
    order = 0 if is_discrete else pade or 0
    (a1, b1, c1, d1), names_before = _lines(before, order, system.inputs, "input")
    (a2, b2, c2, d2), names_after = _lines(after, order, system.outputs, "output")
    a, b, c, d = map(csr_array, (model.a, system.b, system.c, system.d))
    blocks: Any = [[a, b @ c1, None], [None, a1, None], [b2 @ c, b2 @ d @ c1, a2]]
    whole: Matrix = block_array(blocks, format="csr")
    added = a1.shape[0] + a2.shape[0]
    b, c, d = block_array([[b @ d1], [b1], [b2 @ d @ d1]]), block_array([[d2 @ c, d2 @ d @ c1, c2]]), d2 @ d @ d1
    e = None if model.e is None else block_diag([csr_array(model.e), eye_array(added)], format="csr")
    if not is_sparse(model.a) and whole.shape[0] <= _LARGEST_DENSE:
        whole, e = whole.toarray(), None if e is None else e.toarray()
    how = f"are replaced by Padé approximants of order {order}" if order else "are whole samples, and are taken exactly"
    model = model._replace(
        a=whole,
        e=e,
        delays=(),
        pade=order or None,
        is_continuous=not is_discrete,
        state_names=names_for(model.state_names, range(system.order)) + names_before + names_after,
        notes=(*model.notes, f"The delays of {model.source} {how}, which adds {counted(added, 'state')}."),
    )
    return system._replace(model=model, b=b.toarray(), c=c.toarray(), d=dense(d))


def _used_ports(system: "System", hidden: Ports | None) -> tuple[Mask, Mask]:
    """Which inputs and outputs a loop can pass through. An output that feeds the model's own input is one."""
    (outputs, inputs), path = system.d.shape, system.model.block_path
    looped = {*(system.inputs or ())} & {*(system.outputs or ())}

    def used(names: Names | None, count: int, dropped: Names) -> Mask:
        is_used = [
            name and (name in looped or not {name, name.removeprefix(path)} & {*dropped}) for name in names or ()
        ]
        return np.array(list(map(bool, is_used)) or [False] * count, bool)

    if hidden is None:
        return np.ones(inputs, bool), np.ones(outputs, bool)
    return used(system.inputs, inputs, hidden.inputs), used(system.outputs, outputs, hidden.outputs)


def _at_ports(delays: Sequence[Delay], outputs: int, inputs: int) -> tuple[Array, Array]:
    totals = {"input": np.zeros(inputs), "output": np.zeros(outputs)}
    for side, values, source in delays:
        shapes = [(outputs, inputs)] if side == "pair" else [(len(totals[side]), 1), (1, len(totals[side]))]
        if values.shape not in [(1, 1), *shapes] or 0 in shapes[0]:
            raise InputError(
                f"{source} is {shape_of(values)}, and the model has {counted(inputs, 'input')} and "
                f"{counted(outputs, 'output')}. Give one delay for all, or one for each {side}."
            )
        if side != "pair":
            totals[side] += values.ravel()
            continue
        values = np.broadcast_to(values, (outputs, inputs))
        before, after = values.min(axis=0), values[:, 0] - values[:, 0].min()
        if not np.allclose(values, after[:, None] + before, rtol=1e-12, atol=0):
            raise InputError(
                f"{source} is a time delay for each pair of ports, and not a sum of delays at the inputs and at the "
                f"outputs. Turn it into states first: {BY_MATLAB}."
            )
        totals["input"] += before
        totals["output"] += after
    return totals["input"], totals["output"]


def _lines(times: Array, order: int, ports: Names | None, noun: str) -> tuple[list[Matrix], Names]:
    """A, B, C and D of one delay for each port, side by side, and the names of their states."""
    lines = [_pade(time, order) if order and time else _samples(int(time)) for time in times]
    labels = [(ports[k] if ports else "") or f"{noun} {k}" for k in range(len(times))]
    names = [
        f"delay of {label} [{k}]" for label, own in zip(labels, lines, strict=True) for k in range(own[0].shape[0])
    ]
    empty = csr_array((0, 0))
    return [csr_array(block_diag([empty, *(csr_array(own[k]) for own in lines)])) for k in range(4)], tuple(names)


def _samples(count: int) -> tuple[Matrix, ...]:
    shift = eye_array(count, k=-1) if count > 1 else np.zeros((count, count))
    return shift, np.eye(count, 1), np.eye(1, count, count - 1), np.array([[float(not count)]])


def _pade(time: float, order: int) -> tuple[Matrix, ...]:
    """From exp(−x) = (1 − T) / (1 + T), with T = tanh(x/2) = 1 / (2/x + 1 / (6/x + 1 / (10/x + …))).

    Cut after `order` terms, that is a lossless ladder. Its matrices hold small whole numbers at any order, where the
    coefficients of a companion form grow like factorials.
    """
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = -1
    inverse = np.linalg.inv(ladder).round()
    a = inverse * (4 * np.arange(order) + 2)
    return a / time, inverse[:, :1] / time, 2 * a[:1], 1 + 2 * inverse[:1, :1]
