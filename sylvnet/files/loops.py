"""Ports that are taken off a model, and loops that are closed inside it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sylvnet.files.matrices import is_sparse
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.errors import InputError

if TYPE_CHECKING:
    from sylvnet.files.system import System


def with_only(system: "System", inputs: Sequence[int], outputs: Sequence[int]) -> "System":
    """The model with these inputs and outputs, in this order."""

    def taken(words: Sequence[str] | None, places: Sequence[int]) -> tuple[str, ...]:
        return tuple(words[place] for place in places) if words else ()

    inputs, outputs, model = list(inputs), list(outputs), system.model
    return system._replace(
        model=model._replace(
            input_units=taken(model.input_units, inputs), output_units=taken(model.output_units, outputs)
        ),
        b=system.b[:, inputs],
        c=system.c[outputs],
        d=system.d[outputs][:, inputs],
        inputs=system.inputs and taken(system.inputs, inputs),
        outputs=system.outputs and taken(system.outputs, outputs),
    )


def closed(system: "System", inputs: Sequence[int], outputs: Sequence[int]) -> "System":
    """Each of these inputs is fed by the output in the same place of the other list. All ports stay."""
    from scipy.sparse import csr_array

    from sylvnet.nodes.algebra.own_elimination import UndeterminedError, plus_solved

    inputs, outputs = list(inputs), list(outputs)
    a, b, c, d = system.model.a, dense(system.b), dense(system.c), dense(system.d)
    loop, right = np.eye(len(inputs)) - d[np.ix_(outputs, inputs)], np.hstack([c[outputs], d[outputs]])
    try:
        fed = plus_solved(0 * right, np.eye(len(inputs)), loop, right)[0]
    except UndeterminedError:
        raise InputError(
            f"A loop inside {system.model.source} passes only through its D and its delays, with a gain of 1, so its "
            "equations have no single solution. Put a lag into that loop."
        ) from None
    by_states, by_inputs = np.hsplit(fed, [system.order])
    a = a + (csr_array(b[:, inputs]) @ csr_array(by_states) if is_sparse(a) else b[:, inputs] @ by_states)
    return system._replace(
        model=system.model._replace(a=a),
        b=b + b[:, inputs] @ by_inputs,
        c=c + d[:, inputs] @ by_states,
        d=d + d[:, inputs] @ by_inputs,
    )
