"""The LU factorisation of a matrix that one node holds: dense or sparse, real or complex."""

import atexit
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, solve_triangular
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.algebra.solves.graph_cuts import elimination_order
from sylvnet.schemas.base import Indices, Matrix

Numbers = NDArray[Any]

_ALWAYS_DENSE = 150  # rows
_DENSE_SHARE = 0.1
_PIVOT_THRESHOLD = 0.1
_CHUNK_NUMBERS = 1 << 21
_KEEPERS = weakref.WeakKeyDictionary[Thread, SimpleQueue[None]]()


def compact(matrix: Matrix) -> Matrix:
    """In the form that is quicker to multiply and factorise."""
    count = np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else matrix.nnz
    is_dense = max(matrix.shape) <= _ALWAYS_DENSE or count >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]
    return dense(matrix) if is_dense else csr_array(matrix)


def sparse_lu(matrix: Matrix, **options: Any) -> Any:
    """SuperLU's object for an equilibrated matrix, which is changed in its last digits if it is exactly singular."""
    nudge = EPS * np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    while nudge.min() < 1:
        with suppress(RuntimeError):
            return splu(csc_array(matrix), **options)
        matrix, nudge = matrix + diags_array(nudge), 8 * nudge
    raise MemoryError  # SuperLU reports some failed allocations in the same way


class LU(Protocol):
    """Of an equilibrated matrix. A singular one is changed in its last digits, so that solutions are huge."""

    def solve(self, b: Numbers, *, transposed: bool = False) -> Numbers: ...

    def inverse_part(self, rows: Indices, columns: Indices) -> Numbers: ...


class Factoriser:
    """For matrices of one pattern, of whose inverses the part on the indices `last` is wanted."""

    def __init__(self, last: Indices) -> None:
        self._last = last
        self._order: Indices | None = None

    def __call__(self, matrix: Matrix) -> LU:
        if isinstance(matrix := compact(matrix), np.ndarray):
            return _DenseLU(matrix)
        if not matrix.diagonal().all():  # an order for pivots on the diagonal would fill in without bound
            return _SparseLU(matrix, None)
        if self._order is None:
            first = np.setdiff1d(np.arange(matrix.shape[0]), self._last)
            self._order = np.r_[first[elimination_order(matrix[first][:, first])], self._last]
        return _SparseLU(matrix, self._order)


class _DenseLU:
    def __init__(self, matrix: Numbers) -> None:
        routines: Any = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        found: Any = routines[0](matrix) if matrix.size else (matrix, None)
        self._factors, self._pivots = found[:2]
        self._substitute = routines[1]
        tiny = np.flatnonzero(np.abs(self._factors.diagonal()) < EPS**2)
        self._factors[tiny, tiny] = EPS

    def solve(self, b: Numbers, *, transposed: bool = False) -> Numbers:
        return np.asarray(self._substitute(self._factors, self._pivots, b, trans=int(transposed))[0]) if b.size else b

    def inverse_part(self, rows: Indices, columns: Indices) -> Numbers:
        return _by_solves(self, len(self._factors), rows, columns)


class _SparseLU:
    def __init__(self, matrix: Matrix, order: Indices | None) -> None:
        size = matrix.shape[0]
        self._order = np.arange(size) if order is None else order
        self._place = np.argsort(self._order)
        self._is_ordered = order is not None
        options: dict[str, Any] = {}
        if self._is_ordered:
            matrix = matrix[order][:, order]
            options = {"permc_spec": "NATURAL", "diag_pivot_thresh": _PIVOT_THRESHOLD, "panel_size": 4, "relax": 4}
            options["options"] = {"SymmetricMode": True}
        self._held = _kept_by_a_thread(self, partial(sparse_lu, matrix, **options))

    @property
    def _lu(self) -> Any:
        return self._held[0]

    def solve(self, b: Numbers, *, transposed: bool = False) -> Numbers:
        return np.asarray(self._lu.solve(b[self._order], "T" if transposed else "N")[self._place])

    def inverse_part(self, rows: Indices, columns: Indices) -> Numbers:
        """Where these indices were eliminated last, it takes only the factors' last rows and columns."""
        lu, size = self._lu, len(self._order)
        late_rows, late_columns = lu.perm_c[self._place[rows]], lu.perm_r[self._place[columns]]
        start = min(late_rows.min(initial=size), late_columns.min(initial=size))
        if not (self._is_ordered and 0 < size - start <= 2 * (len(rows) + len(columns))):
            return _by_solves(self, size, rows, columns)
        part: Numbers = np.eye(size - start)[:, late_columns - start]
        for factor, is_lower in ((lu.L, True), (lu.U, False)):
            part = solve_triangular(factor[start:, start:].toarray(), part, lower=is_lower, check_finite=False)
            factor.data, factor.indices = np.empty(0), np.empty(0, np.intc)  # or scipy would keep this whole copy
        return np.asarray(part[late_rows - start])


def _kept_by_a_thread(user: object, factorise: Callable[[], Any]) -> list[Any]:
    """A list that holds the factors while `user` lives. scipy frees their memory only in the thread that took it."""
    held: list[Any] = []
    work, made, released = [factorise], SimpleQueue[Exception | None](), SimpleQueue[None]()

    def keep() -> None:
        try:
            held.append(work.pop()())
        except Exception as error:
            made.put(error)
            return
        made.put(None)
        released.get()
        held.clear()

    weakref.finalize(user, released.put, None).atexit = False
    keeper = Thread(target=keep, daemon=True)
    _KEEPERS[keeper] = released
    keeper.start()
    if failure := made.get():
        raise failure
    return held


@atexit.register
def _end_keepers() -> None:
    """If Python tears down a thread that still holds factors, scipy leaves an error behind that spoils the exit."""
    for keeper, released in list(_KEEPERS.items()):
        released.put(None)
        keeper.join(1.0)


def _by_solves(lu: LU, size: int, rows: Indices, columns: Indices) -> Numbers:
    if not (len(rows) and len(columns)):
        return np.zeros((len(rows), len(columns)))
    chunks = np.array_split(columns, -(-size * len(columns) // _CHUNK_NUMBERS))
    return np.hstack([lu.solve((np.arange(size)[:, None] == chunk).astype(float))[rows] for chunk in chunks])
