"""A transfer matrix from the coefficients or the roots that a file or an object holds, and its matrices."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sylvnet.files.matrices import as_matrix, is_empty, is_sparse
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, counted, some_of
from sylvnet.schemas.errors import InputError

if TYPE_CHECKING:  # it loads FLINT and scipy, which a model without a transfer function does not need
    from sylvnet.models.realisation.transfer_matrix import Blur, TransferMatrix

_CONJUGATE = 1e-12  # how far, beside its modulus, a root may lie from the conjugate of its partner


class Conversion(NamedTuple):
    """A transfer matrix, and what its realisation has found out about it."""

    transfer: "TransferMatrix"
    has_shared_poles: bool
    doubtful_poles: "tuple[Blur, ...]"
    notes: tuple[str, ...]

    def require_clear(self, discrete: bool) -> None:
        """A spare copy of a pole is a mode that no loop can move, so it would decide the verdict unless it decays."""
        for blur in self.doubtful_poles:
            if blur.growth(discrete) >= -blur.reach:
                raise InputError(
                    f"The entries of {self.transfer.source} share the pole {_spelt(blur.pole)}, which may not decay, "
                    "and their numbers are too inexact to tell how many states it takes. Give its A, B, C and D."
                )


def converted(transfer: "TransferMatrix", *, discrete: bool, is_whole: bool) -> tuple[dict[str, Array], Conversion]:
    """A, B, C, D and perhaps E. A model that is taken whole is joined to nothing, so only its poles count."""
    (a, b, c, d), slope, has_shared_poles, doubtful, loose = transfer.realised(discrete)
    source, notes = transfer.source, []
    if has_shared_poles:
        notes.append(
            f"The entries of {source} share poles, to within rounding. It is taken with {counted(len(a), 'state')}, "
            "as a needless copy of a pole would be a mode that no loop can move."
        )
    if loose:
        notes.append(
            f"The last digits of the coefficients of {source} move its pole {_spelt(loose[0].pole)} by up to "
            f"{loose[0].reach:.1g}, and so across the unit circle. They are taken as exact. To judge the plant that "
            "they were computed from, give its matrices, or its zeros and poles."
        )
    if doubtful:
        poles = some_of(dict.fromkeys(_spelt(blur.pole) for blur in doubtful), 4)
        notes.append(
            f"{source} may have needless copies of the poles {poles}. No "
            "loop moves those, so they count against --margin and --damping. A state-space model has no such doubt."
        )
    if is_whole and slope.any():
        term = "the next value of its input, which no device can know," if discrete else "du/dt"
        notes.append(f"{source} is improper. Its term in {term} has no pole, and is left out.")
    matrices = {"A": a, "B": b, "C": c, "D": d}
    if slope.any() and not is_whole:
        matrices = _with_slope(a, b, c, d, slope)
    return matrices, Conversion(transfer, has_shared_poles, doubtful, tuple(notes))


def _with_slope(a: Array, b: Array, c: Array, d: Array, slope: Array) -> dict[str, Array]:
    """Two more variables for each input that is differentiated: a state that is tied to it, and that state's rate."""
    from scipy.linalg import block_diag

    picks = np.eye(b.shape[1])[slope.any(axis=0)]
    count = len(picks)
    return {
        "A": block_diag(a, np.kron([[0.0, 1], [1, 0]], np.eye(count))),
        "B": np.vstack([b, 0 * picks, -picks]),
        "C": np.hstack([c, np.zeros((len(c), count)), slope @ picks.T]),
        "D": d,
        "E": np.diag(np.r_[np.ones(len(a) + count), np.zeros(count)]),
    }


def _spelt(pole: complex) -> str:
    return f"{pole.real:.9g} ± {abs(pole.imag):.6g}j" if pole.imag else f"{pole.real:.9g}"


def of_polynomials(numerators: Any, denominators: Any, source: str, *, in_delays: bool = False) -> "TransferMatrix":
    """Each is one list of coefficients, or a table of them by output and input.

    A list starts with the highest power, or with `in_delays` runs through the powers 0, 1, 2, … of 1/z.
    """
    from sylvnet.models.realisation.entry import Entry
    from sylvnet.models.realisation.transfer_matrix import TransferMatrix

    tops = _table(numerators, f"The numerator of {source}", _coefficients)
    bottoms = _table(denominators, f"The denominator of {source}", _coefficients)
    if bottoms.shape not in ((1, 1), tops.shape):
        raise InputError(f"{source} has {tops.size} numerators and {bottoms.size} denominators. Give one for each.")
    entries = {}
    for (output, input_), bottom in np.ndenumerate(np.broadcast_to(bottoms, tops.shape)):
        ratio = [tops[output, input_], bottom]
        if not bottom.any():
            raise InputError(f"{source} has a denominator of zero. Correct it.")
        if in_delays:
            ratio = [np.pad(part, (0, max(map(len, ratio)) - len(part))) for part in ratio]
        entries[output, input_] = Entry.of_coefficients(*ratio)
    return TransferMatrix(entries, tops.shape, source)


def of_roots(zeros: Any, poles: Any, gains: Any, source: str) -> "TransferMatrix":
    """The zeros and the poles are each one list, or a table of lists by output and input."""
    from sylvnet.models.realisation.entry import Entry
    from sylvnet.models.realisation.transfer_matrix import TransferMatrix

    gains = dense(as_matrix(gains, f"The gain of {source}"))
    tables = [
        _table(roots if _is_table(roots) or gains.size > 1 else np.ravel(roots), f"The {noun} of {source}", _roots)
        for roots, noun in ((zeros, "zeros"), (poles, "poles"))
    ]
    if any(table.shape not in ((1, 1), gains.shape) for table in tables):
        raise InputError(f"{source} needs one list of zeros and one of poles for each gain. Correct it.")
    zeros, poles = (np.broadcast_to(table, gains.shape) for table in tables)
    places = [(output, input_) for output, input_ in np.ndindex(gains.shape)]
    entries = {place: Entry.of_roots(zeros[place], poles[place], gains[place]) for place in places}
    return TransferMatrix(entries, gains.shape, source)


def _is_table(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype == object and given.ndim == 2
    return bool(isinstance(given, list) and given and isinstance(given[0], list) and given[0] and np.ndim(given[0][0]))


def _table(given: Any, name: str, read: Callable[[Any, str], Any]) -> Any:
    """A 2-D array of lists. The rows of a plain matrix are those of several outputs."""
    if _is_table(given):
        rows = [list(row) for row in given]
    else:
        try:
            rows = [[row] for row in np.atleast_2d(dense(given) if is_sparse(given) else given)]
        except ValueError:
            rows = []
    if not rows or not rows[0] or len({*map(len, rows)}) > 1:
        raise InputError(f"{name} is not a table with one list for each output and input. Correct it.")
    table = np.empty((len(rows), len(rows[0])), object)
    for output, input_ in np.ndindex(table.shape):
        table[output, input_] = read(rows[output][input_], name)
    return table


def _coefficients(given: Any, name: str) -> Array:
    matrix = dense(as_matrix(given, name))
    if 1 not in matrix.shape:
        raise InputError(f"{name} has a matrix in the place of a list of coefficients. Correct it.")
    return matrix.ravel()


def _roots(given: Any, name: str) -> Any:
    if is_empty(given) or (isinstance(given, str) and not given):  # an empty element of an HDF5 cell is read as text
        return np.zeros(0, complex)
    roots = np.ravel(given)
    if roots.dtype.kind not in "iufc" or not np.isfinite(roots).all():
        raise InputError(f"{name} are not all finite numbers. Replace any NaN, Inf or text with a number.")
    roots = np.where(np.abs(roots.imag) <= 1e-14 * np.abs(roots), roots.real, roots).astype(complex)
    unpaired = list(roots[roots.imag < 0].conj())
    for root in roots[roots.imag > 0]:
        unpaired.sort(key=lambda other: -abs(other - root))
        if not unpaired or abs(unpaired.pop() - root) > _CONJUGATE * abs(root):
            unpaired = [root]
            break
    if unpaired:
        raise InputError(f"{name} include a complex one without its conjugate. Give a real model.")
    return roots
