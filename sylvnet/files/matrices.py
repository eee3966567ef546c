"""Whatever users pass as a matrix, turned into finite float64 or refused by name."""

import sys
from typing import Any

import numpy as np

from sylvnet.files.labels import Labelled, labels_of
from sylvnet.schemas.base import Indices, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import MAX_DIMENSION


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # not imported means that nothing is sparse
    return bool(sparse and sparse.issparse(value))


def as_labelled(value: Any, name: str) -> Labelled:
    """A 2-D array or CSR array, with the labels of a table, DataFrame or Series. A vector becomes a column."""
    if isinstance(value, Labelled):
        return Labelled(_checked(value.values, name), value.rows, value.columns)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        return Labelled(_checked(value, name), *map(labels_of, value.axes))
    return Labelled(_checked(value, name))


def as_matrix(value: Any, name: str) -> Matrix:
    """The same without labels, so these must not call for another order. The input is never changed."""
    matrix = as_labelled(value, name)
    if matrix.column_order():
        raise InputError(f"{name}: the columns have the rows' labels in another order. Sort both alike.")
    return matrix.values


def _checked(value: Any, name: str) -> Matrix:
    matrix = _sparse(value, name) if is_sparse(value) else _dense(value, name)
    if 0 in matrix.shape:
        raise InputError(f"{name} is empty ({shape_of(matrix)}). Give a matrix with at least one entry.")
    values = matrix.data if is_sparse(matrix) else matrix
    if values.dtype.kind == "c":
        _refuse_first(
            matrix,
            values.imag != 0,
            name,
            "is complex: it has an imaginary part",
            "sylvnet solves real equations only.",
        )
        matrix = matrix.real
    with np.errstate(over="ignore"):
        matrix = matrix.astype(float) if is_sparse(matrix) else np.ascontiguousarray(matrix, float)
    values = matrix.data if is_sparse(matrix) else matrix
    _refuse_first(
        matrix, ~np.isfinite(values), name, "has a non-finite entry (NaN or Inf)", "Replace it with a number."
    )
    return matrix


def is_empty(value: Any) -> bool:
    return value is None or 0 in getattr(value, "shape", ()) or (isinstance(value, list | tuple) and not value)


def is_identity(matrix: Matrix) -> bool:
    n, m = matrix.shape
    return bool(n == m and (matrix != 0).sum() == n and (matrix.diagonal() == 1).all())


def nonzero_columns(matrix: Matrix) -> Indices:
    return np.flatnonzero((matrix != 0).sum(axis=0))


def shape_of(matrix: Matrix) -> str:
    return "×".join(map(str, matrix.shape))


def _dense(value: Any, name: str) -> Matrix:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them with numbers.")
    try:
        array = np.asarray(value)
        if array.dtype == object and value is not None:
            array = array.astype(complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a matrix of numbers with rows of equal length. Correct it.") from None
    if array.dtype.kind not in "biufc":
        remedy = "Read files with sylvnet.read_matrix." if isinstance(value, str) else "Give a numeric matrix."
        raise InputError(f"{name} does not hold numbers. {remedy}")
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions ({shape_of(array)}). Give a 2-D matrix.")
    return array if array.ndim == 2 else array.reshape(array.size, 1)


def _sparse(value: Any, name: str) -> Matrix:
    from scipy.sparse import csr_array

    if max(value.shape) > MAX_DIMENSION:
        raise InputError(f"{name} is {shape_of(value)}, over the limit of {MAX_DIMENSION:,} rows or columns.")
    try:
        if hasattr(value, "check_format"):
            value.copy().check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix ({error}). Save it again.") from None
    # Repeated entries are added up, which must not happen in a small integer type.
    wide = value.astype(complex if value.dtype.kind == "c" else float)
    matrix = csr_array(wide if wide.ndim == 2 else wide.reshape(-1, 1))
    matrix.sum_duplicates()
    return matrix


def _refuse_first(matrix: Matrix, bad: Any, name: str, cause: str, remedy: str) -> None:
    if not bad.any():
        return
    first = int(np.argmax(bad))
    if is_sparse(matrix):
        row, column = int(np.searchsorted(matrix.indptr, first, "right")) - 1, int(matrix.indices[first])
    else:
        row, column = divmod(first, matrix.shape[1])
    raise InputError(f"{name} {cause} in row {row + 1}, column {column + 1} (counting from 1). {remedy}")
