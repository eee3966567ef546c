"""The evidence that A is marginal, and so has no Gramian."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import NOISE_LEVELS, SLIGHT
from sylvnet.nodes.methods.answer import Answer


async def is_mode(a: BlockRow, e: BlockRow, mode: NDArray[Any], value: complex, slight: float = SLIGHT) -> bool:
    """Whether A v = λ E v after a slight relative change of each entry, which holds in all units. v has length 1."""
    for noise in NOISE_LEVELS:  # entries that should be zero must be so exactly
        kept = np.where(np.abs(mode) > noise, mode, 0.0)
        misfit = np.abs(await a.apply(kept) - value * await e.apply(kept))
        terms = await a.absolute().apply(np.abs(kept)) + abs(value) * await e.absolute().apply(np.abs(kept))
        if await a.net.max((misfit - slight * terms).max(initial=0.0)) <= 0:
            return True
    return False


def marginal_answer(equation: Equation) -> Answer:
    message = (
        f"A is marginal: it has an eigenvalue on {equation.words.boundary}, to working precision, so it has no "
        "Gramian. Remove free integrators and damp undamped modes."
    )
    return Answer("no_solution", message, method="lowrank")
