"""States in the place of a model's delays: exact for whole samples, and otherwise by Padé's method."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, eye_array

from sylvnet.files.delays import InnerDelays, require_usable
from sylvnet.files.loops import closed, with_only
from sylvnet.files.matrices import is_sparse, shape_of
from sylvnet.files.signal_names import Names, names_for
from sylvnet.files.transfer import converted
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, Mask, Matrix, counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.signals import Ports

if TYPE_CHECKING:
    from sylvnet.files.system import System

_MOST_SAMPLES = 100_000
_MOST_STATES_FOR_ENTRIES = 40  # the exact arithmetic takes seconds there
_LARGEST_DENSE = 2000
_SHORTEST = 1e-100  # its rates must stay far from overflow


def with_delay_states(system: "System", pade: int | None, hidden: Ports | None = None) -> "System":
    """The model's own variables stay first, so that they keep their numbers."""
    model, is_discrete = system.model, bool(system.model.dt)
    before, after, by_entry = _placed(system, *_used_ports(system, hidden))
    inner = next((delay.inner for delay in model.delays if delay.inner), None)
    times = np.r_[before, after, by_entry.ravel(), inner.times if inner else []]
    for delay in model.delays if times.any() else ():
        require_usable(delay, is_discrete, pade)
    if is_discrete and times.sum() > _MOST_SAMPLES:
        raise InputError(
            f"The delays of {model.source} add up to over {_MOST_SAMPLES:,} samples. Sample it less often."
        )
    if any(0 < time < _SHORTEST for time in times):
        raise InputError(f"{model.source} has a delay below {_SHORTEST:g}. Set it to 0, or use another unit of time.")
    order, made = 0 if is_discrete else pade or 0, system
    if by_entry.any():
        made = _with_delayed_entries(system, by_entry, order)
    if inner:
        made = _with_inner_delays(made, inner, order)
    if before.any() or after.any():
        made = _with_delayed_ports(made, before, after, order)
    if not times.any():
        return made._replace(model=made.model._replace(delays=()))
    how = f"are replaced by Padé approximants of order {order}" if order else "are whole samples, and are taken exactly"
    note = f"The delays of {model.source} {how}, which adds {counted(made.order - system.order, 'state')}."
    notes = (*made.model.notes, note)
    return made._replace(
        model=made.model._replace(delays=(), pade=order or None, is_continuous=not is_discrete, notes=notes)
    )


def _used_ports(system: "System", hidden: Ports | None) -> tuple[Mask, Mask]:
    """Which inputs and outputs a loop can pass through. An output that feeds the model's own input is one."""
    (outputs, inputs), path = system.d.shape, system.model.block_path
    if hidden is None:
        return np.ones(inputs, bool), np.ones(outputs, bool)
    looped = {*(system.inputs or ())} & {*(system.outputs or ())}

    def is_used(name: str, dropped: Names) -> bool:
        return bool(name) and (name in looped or not {name, name.removeprefix(path)} & {*dropped})

    return (
        np.array([is_used(name, hidden.inputs) for name in system.inputs or [""] * inputs], bool),
        np.array([is_used(name, hidden.outputs) for name in system.outputs or [""] * outputs], bool),
    )


def _placed(system: "System", used_inputs: Mask, used_outputs: Mask) -> tuple[Array, Array, Array]:
    """The delays at the inputs, at the outputs, and of single entries. The last are zero if the ports can take them."""
    outputs, inputs = system.d.shape
    totals = {"input": np.zeros(inputs), "output": np.zeros(outputs), "pair": np.zeros((outputs, inputs))}
    for side, values, source, _ in (delay for delay in system.model.delays if not delay.inner):
        shapes = [(outputs, inputs)] if side == "pair" else [(len(totals[side]), 1), (1, len(totals[side]))]
        if values.shape not in [(1, 1), *shapes] or 0 in shapes[0]:
            raise InputError(
                f"{source} is {shape_of(values)}, and the model has {counted(inputs, 'input')} and "
                f"{counted(outputs, 'output')}. Give one delay for all, or one for each {side}."
            )
        totals[side] += values if side == "pair" else values.ravel()
    before, after, pairs = totals["input"] * used_inputs, totals["output"] * used_outputs, totals["pair"]
    if not (used := pairs[np.ix_(used_outputs, used_inputs)]).any():
        return before, after, 0 * pairs
    first, then = used.min(axis=0), used[:, 0] - used[:, 0].min()
    if np.allclose(used, then[:, None] + first, rtol=1e-12, atol=0):
        before[used_inputs] += first
        after[used_outputs] += then
        return before, after, 0 * pairs
    # The number of states that a shared pole takes depends on the delays of all entries.
    conversion = system.model.conversion
    shares_poles = conversion is None or conversion.has_shared_poles
    return before, after, pairs if shares_poles else pairs * np.outer(used_outputs, used_inputs)


def _with_delayed_entries(system: "System", times: Array, order: int) -> "System":
    """The transfer matrix is realised anew, with each delay multiplied into its entry."""
    from sylvnet.models.realisation.response import Matrices
    from sylvnet.models.realisation.transfer_matrix import TransferMatrix

    model, plain = system.model, system.model.conversion
    if plain:
        transfer = plain.transfer
    elif model.e is None and system.order <= _MOST_STATES_FOR_ENTRIES:
        transfer = TransferMatrix.of_matrices(
            Matrices(*map(dense, (model.a, system.b, system.c, system.d))), model.source
        )
    else:
        raise InputError(
            f"{model.source} has a time delay for each pair of ports, which sylvnet takes with a transfer matrix, or "
            f"with up to {_MOST_STATES_FOR_ENTRIES} states and no E. Save it so, or as MATLAB's own ss object."
        )
    matrices, conversion = converted(transfer.delayed(times, order), discrete=bool(model.dt), is_whole=False)
    notes = (*(note for note in model.notes if not (plain and note in plain.notes)), *conversion.notes)
    model = model._replace(a=matrices["A"], e=matrices.get("E"), conversion=conversion, state_names=None, notes=notes)
    return system._replace(model=model, b=matrices["B"], c=matrices["C"], d=matrices["D"])


def _with_inner_delays(system: "System", inner: InnerDelays, order: int) -> "System":
    """Each becomes a delay at a further input, which its output then feeds."""
    (outputs, inputs), count = system.d.shape, len(inner.times)
    b, c = np.hstack([dense(system.b), inner.b]), np.vstack([dense(system.c), inner.c])
    names = ("",) * inputs + tuple(f"inner signal {k}" for k in range(count))
    opened = system._replace(b=b, c=c, d=inner.d, inputs=names, outputs=None)
    delayed = _with_delayed_ports(opened, np.r_[np.zeros(inputs), inner.times], np.zeros(outputs + count), order)
    joined = closed(delayed, range(inputs, inputs + count), range(outputs, outputs + count))
    return with_only(joined._replace(inputs=system.inputs, outputs=system.outputs), range(inputs), range(outputs))


def _with_delayed_ports(system: "System", before: Array, after: Array, order: int) -> "System":
    model = system.model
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
    names = names_for(model.state_names, range(system.order)) + names_before + names_after
    return system._replace(
        model=model._replace(a=whole, e=e, state_names=names), b=b.toarray(), c=c.toarray(), d=dense(d)
    )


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
