"""From a transfer function to state-space matrices. Every root of a denominator stays a pole, even if it cancels."""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.matrices import as_matrix
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, counted
from sylvnet.schemas.errors import InputError

_MOST_POLES = 4000


class Realised(NamedTuple):
    """y = C x + D u + `slope` du/dt."""

    a: Array
    b: Array
    c: Array
    d: Array
    slope: Array
    notes: tuple[str, ...] = ()

    def all_notes(self, source: str, *, is_whole: bool) -> tuple[str, ...]:
        note = f"{source} is improper. Its term in du/dt has no pole, and is left out."
        return self.notes + (note,) * (is_whole and bool(self.slope.any()))

    def matrices(self, *, is_whole: bool) -> dict[str, Array]:
        """A model that is taken whole is joined to nothing, so only its poles count, and the slope has none."""
        from scipy.linalg import block_diag

        a, b, c, d, slope, _ = self
        picks = np.eye(b.shape[1])[slope.any(axis=0)]
        if is_whole or not (k := len(picks)):
            return {"A": a, "B": b, "C": c, "D": d}
        # Two more variables for each input: a state that is tied to it, and that state's rate.
        return {
            "A": block_diag(a, np.kron([[0.0, 1], [1, 0]], np.eye(k))),
            "B": np.vstack([b, 0 * picks, -picks]),
            "C": np.hstack([c, np.zeros((len(c), k)), slope @ picks.T]),
            "D": d,
            "E": np.diag(np.r_[np.ones(len(a) + k), np.zeros(k)]),
        }


def of_polynomials(numerators: Any, denominators: Any, source: str) -> Realised:
    """Each is one list of coefficients with the highest power first, or a table of them by output and input."""
    from scipy.linalg import block_diag

    from sylvnet.files.shared_poles import merged

    tops, bottoms = (
        _table(numerators, f"The numerator of {source}"),
        _table(denominators, f"The denominator of {source}"),
    )
    if bottoms.shape not in ((1, 1), tops.shape):
        raise InputError(f"{source} has {tops.size} numerators and {bottoms.size} denominators. Give one for each.")
    (q, p), bottoms = tops.shape, np.broadcast_to(bottoms, tops.shape)
    if (order := sum(len(bottom) - 1 for bottom in bottoms.flat)) > _MOST_POLES:
        raise InputError(
            f"The entries of {source} have {order:,} poles in all. Above {_MOST_POLES:,}, give A, B, C, D."
        )
    entries = {place: _of_ratio(tops[place], bottoms[place], source) for place in product(range(q), range(p))}
    d, slope = (np.reshape([own[k] for own in entries.values()], (q, p)) for k in (3, 4))
    a = block_diag(*(own.a for own in entries.values()))
    b = np.vstack([own.b * np.eye(p)[j] for (_, j), own in entries.items()])
    c = np.hstack([own.c * np.eye(q)[:, [i]] for (i, _), own in entries.items()])
    if q * p == 1 or (fewer := merged(tops, bottoms, (a, b, c), source)) is None:
        return Realised(a, b, c, d, slope)
    note = (
        f"The entries of {source} share poles, to twelve digits. It is taken with {counted(len(fewer[0]), 'state')}, "
        "as a needless copy of a pole would be a mode that no loop can move."
    )
    return Realised(*fewer, d, slope, (note,))


def of_roots(zeros: Array, poles: Array, gain: float, source: str) -> Realised:
    """As a chain of sections, since the coefficients of one long polynomial would move its roots."""
    from scipy.signal import zpk2sos

    if not all(np.isfinite(part).all() for part in (zeros, poles, gain)):
        raise InputError(f"{source} has a zero, pole or gain that is NaN or Inf. Replace it with a number.")
    try:
        sections = zpk2sos(zeros, poles, gain, analog=True)
    except ValueError:
        raise InputError(f"{source} has a complex zero or pole without its conjugate. Give a real model.") from None
    return reduce(_in_series, (of_polynomials(row[:3], row[3:], source) for row in sections))


def _in_series(first: Realised, then: Realised) -> Realised:
    a = np.block([[first.a, np.zeros((len(first.a), len(then.a)))], [then.b @ first.c, then.a]])
    b, c = np.vstack([first.b, then.b @ first.d]), np.hstack([then.d @ first.c, then.c])
    return Realised(a, b, c, then.d @ first.d, first.slope)


def _table(given: Any, name: str) -> Any:
    """A 2-D array of polynomials without leading zeros. The rows of a plain matrix are those of several outputs."""
    if isinstance(given, list) and given and isinstance(given[0], list) and np.ndim(given[0][0]):
        rows = given
    elif isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 2:
        rows = given.tolist()
    else:
        matrix = dense(as_matrix(given, name))
        rows = [[row] for row in (matrix.T if np.ndim(given) < 2 else matrix)]
    if not rows or not rows[0] or len({*map(len, rows)}) > 1:
        raise InputError(f"{name} is not a table with one polynomial for each output and input. Correct it.")
    table = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(table.shape):
        table[i, j] = np.trim_zeros(dense(as_matrix(rows[i][j], name)).ravel(), "f")
    return table


def _of_ratio(top: Array, bottom: Array, source: str) -> Realised:
    """In controllable companion form."""
    if not len(bottom):
        raise InputError(f"{source} has a denominator of zero. Correct it.")
    n = len(bottom) - 1
    if (excess := len(top) - len(bottom)) > 1:
        raise InputError(
            f"{source} has {excess} more zeros than poles, and sylvnet takes one more at most. Add the poles that "
            "limit the real device at high frequencies, or multiply it into the subsystem that feeds it."
        )
    with np.errstate(all="ignore"):
        monic, rest = bottom / bottom[0], np.r_[np.zeros(1 - excess), top / bottom[0]]
        for place in (0, 1):  # long division, which leaves the quotient in the first two places
            rest[place + 1 : place + 1 + n] -= rest[place] * monic[1:]
    if not np.isfinite(np.r_[monic, rest]).all():
        raise InputError(f"The coefficients of {source} span more than float64 holds. Give it other units.")
    a = np.eye(n, k=-1)
    a[:1] = -monic[1:]
    return Realised(a, np.eye(n, 1), rest[None, 2:], rest[None, 1:2], rest[None, :1])
