"""Improper subsystems of degree one, such as an inductive grid: y = C x + D u + slope · du/dt.

The owner who feeds u puts out du/dt as one more signal, from its own matrices. Both subsystems are then proper.
"""

import shlex
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from sylvnet.files.matrices import is_identity
from sylvnet.files.system import System
from sylvnet.nodes.algebra.share import Subsystem, dense
from sylvnet.schemas.base import Array, some_of
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.names import LONGEST_NAME
from sylvnet.schemas.signals import DERIVATIVE, Ports
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.sharding.subsystems import Owned

_ADD_A_POLE = "Add the pole that limits the real device at high frequencies, such as a shunt or a filter."


class DerivativeError(InputError):
    """An improper subsystem that this method cannot serve."""


class Joinable(NamedTuple):
    owned: list[Owned]
    notes: list[str]
    obstacle: str = ""
    """Why they are left as they were given."""


def joinable(owned: Sequence[Owned], discrete: bool, is_sealed: bool) -> Joinable:
    """All subsystems in one user's hands, with the further signals that they need.

    The open methods eliminate all E together, so there the loop may still fix what an owner's own equations do not.
    """
    try:
        return _with_derivatives(owned, discrete)
    except DerivativeError as error:
        if is_sealed:
            raise
        return Joinable(list(owned), [], str(error))


def _with_derivatives(owned: Sequence[Owned], discrete: bool) -> Joinable:
    feeder = {name: node for node, own in enumerate(owned) for name in own.ports.outputs}
    made = [proper(own, feeder, discrete) for own in owned]
    notes = [note for own in made for note in improper_notes(own)]
    while wanted := [name for own in made for name in needs(own) if DERIVATIVE + name not in feeder]:
        node = feeder[DERIVATIVE + wanted[0]] = feeder[wanted[0]]
        made[node] = offering(made[node], wanted[0], feeder)
    return Joinable(made, notes)


def given_ports(system: System, listed: Ports) -> Ports:
    """Of those that a cluster file lists, the ones that are not derivatives for its node to add."""
    given = []
    for names, count, own in zip(system[4:], system.d.shape[::-1], listed, strict=True):
        held = names or (own if count == len(own) else ())
        derived = {DERIVATIVE + name for name in own} - {*held}
        given.append(tuple(name for name in own if name not in derived))
    return Ports(*given)


def as_listed(own: Owned, plan: SubsystemPlan, node: int, has_card: bool) -> Owned:
    """One owner's subsystem, which has its `given_ports`, with the derivatives that the cluster file lists."""
    feeder = {name: holder for holder, ports in zip(plan.names, plan.ports, strict=True) for name in ports.outputs}
    listed, made = plan.ports[node], proper(own, feeder, plan.job.discrete)
    offered = [name.removeprefix(DERIVATIVE) for name in listed.outputs if name not in own.ports.outputs]
    is_improper = set(needs(made))
    for output in offered:
        made = offering(made, output, feeder)
    for name in needs(made):
        if (rate := DERIVATIVE + name) not in listed.inputs or rate not in feeder:
            cause = "is improper" if name in is_improper else "feeds an improper subsystem through its D"
            remedy = (
                f"Make the card anew with --derivatives {shlex.quote(name)}, and send it to whoever runs `cluster`."
                if has_card
                else f"List {rate!r} among the inputs of {plan.names[node]} and the outputs of {feeder[name]}, in "
                "every cluster.toml, and have both build their shards anew."
            )
            raise InputError(f"{own.source} {cause}, so it needs the derivative of its input {name!r}. {remedy}")
    return with_idle_derivatives(made, [listed]).in_order(listed)


def proper(own: Owned, fed: Collection[str], discrete: bool) -> Owned:
    """With an input for each derivative that it needs. An input that is not `fed` is zero, and so is its derivative.

    A subsystem whose own equations fix its algebraic variables is returned as it is.
    """
    if is_identity(own.matrices.e):
        return own
    from sylvnet.nodes.algebra.index_reduction import LARGEST, reduce_index
    from sylvnet.nodes.algebra.own_elimination import UndeterminedError, leading_matrix, require_regular

    try:
        require_regular(leading_matrix(own.matrices))
        return own
    except UndeterminedError as error:
        if (found := reduce_index(own.matrices) if own.order <= LARGEST else None) is None:
            limit = f"has at most {LARGEST:,} variables, and " * (own.order > LARGEST)
            raise DerivativeError(
                f"{own.source}: {error} An improper model is taken if it {limit}needs no more than the first "
                "derivative of its inputs."
            ) from None
    own = own._replace(matrices=found.matrices, names=tuple(own.names[k] for k in found.states))
    own = _with_slope(own, found.slope, fed)
    if discrete and needs(own):
        raise DerivativeError(
            f"{own.source} is discrete-time, and uses the next value of its input {needs(own)[0]!r}. Delay that input "
            "by a sample. If its coefficients are of powers of 1/z, pad the shorter list with zeros at its end."
        )
    return own


def needs(own: Owned) -> list[str]:
    """The inputs whose derivatives it takes."""
    return [name.removeprefix(DERIVATIVE) for name in own.derived.inputs]


def improper_notes(own: Owned) -> list[str]:
    listing = some_of(map(repr, needs(own)))
    return [f"{own.source} is improper, so it also takes the derivative of {listing} from whoever feeds it."] * bool(
        listing
    )


def offering(own: Owned, output: str, fed: Collection[str]) -> Owned:
    """With the output d/dt y = C A x + C B u + D du/dt."""
    from sylvnet.nodes.algebra.twice_precise import plus_clean_product

    own, row = own.without_e(), own.ports.outputs.index(output)
    a, b, c, d, e = own.matrices
    c, d = dense(c), dense(d)
    passed = [name for name, gain in zip(own.ports.inputs, d[row], strict=True) if gain]
    if twice := [name for name in passed if name in own.derived.inputs]:
        raise DerivativeError(
            f"An improper subsystem needs the derivative of {output!r}, and {own.source} makes that signal from "
            f"{twice[0]!r}, which is a derivative already. So the loop needs a second derivative. {_ADD_A_POLE}"
        )
    rates = [plus_clean_product(np.zeros((1, part.shape[1])), c[[row]], part) for part in (a, b)]
    if not all(np.isfinite(part).all() for part in rates):
        raise InputError(f"The derivative of {output!r} in {own.source} overflows. Give the model other units.")
    slope = np.vstack([np.zeros_like(d), d[row]])
    own = _with_ports(own._replace(matrices=Subsystem(a, b, c, d, e)), Ports((), (_name(output, own),)))
    own.matrices.c[-1], own.matrices.d[-1] = rates
    return _with_slope(own, slope, fed)


def with_idle_derivatives(own: Owned, ports: Iterable[Ports]) -> Owned:
    """With zeros for those of these derivatives that it lacks, which only other cases of a study use."""
    lacking = [
        tuple(name for name in dict.fromkeys(chain(*lists)) if name not in present)
        for present, *lists in zip(own.ports, *ports, strict=True)
    ]
    return _with_ports(own, Ports(*lacking)) if any(lacking) else own


def _with_slope(own: Owned, slope: Array, fed: Collection[str]) -> Owned:
    for name, column in zip(own.ports.inputs, slope.T, strict=True):
        if column.any() and name in fed:
            own = _with_ports(own, Ports(() if DERIVATIVE + name in own.ports.inputs else (_name(name, own),)))
            own.matrices.d[:, own.ports.inputs.index(DERIVATIVE + name)] += column
    return own


def _with_ports(own: Owned, more: Ports) -> Owned:
    """In fresh arrays, with zeros for the new ports."""
    (a, b, c, d, e), (p, q) = own.matrices, map(len, more)
    b, c, d = (
        np.pad(dense(part), ((0, rows), (0, columns))) for part, rows, columns in ((b, 0, p), (c, q, 0), (d, q, p))
    )
    ports, derived = (
        Ports(held.inputs + more.inputs, held.outputs + more.outputs) for held in (own.ports, own.derived)
    )
    return own._replace(matrices=Subsystem(a, b, c, d, e), ports=ports, derived=derived)


def _name(signal: str, own: Owned) -> str:
    if len(DERIVATIVE + signal) > LONGEST_NAME:
        raise InputError(f"The name {signal!r} in {own.source} has no room for {DERIVATIVE!r} before it. Shorten it.")
    return DERIVATIVE + signal
