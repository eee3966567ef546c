"""The real Schur form, computed so that a node's other threads go on.

scipy's `schur` holds Python's lock throughout, which stops heartbeats and signals. This calls the same LAPACK
routine through ctypes, which lets go of it.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from sylvnet.schemas.base import Array


@cache
def _dgees() -> Callable[..., None]:
    capsule = vars(cython_lapack)["__pyx_capi__"]["dgees"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 15)(address_of(capsule, name_of(capsule)))


def schur(matrix: Array) -> tuple[Array, Array]:
    """A quasi-triangular T and an orthogonal Z with matrix = Z T Zᵀ."""
    n = len(matrix)
    t = np.array(np.asarray_chkfinite(matrix), float, order="F")
    z, real, imaginary = np.empty((n, n), order="F"), np.empty(n), np.empty(n)
    order, stride, unused, info = (np.array([value], np.intc) for value in (n, max(n, 1), 0, 0))

    def call(work: Array, length: int) -> None:
        rest = (order, t, stride, unused, real, imaginary, z, stride, work, np.array([length], np.intc), unused, info)
        _dgees()(b"V", b"N", None, *(array.ctypes.data for array in rest))

    call(asked := np.empty(1), -1)
    call(np.empty(int(asked[0])), int(asked[0]))
    if info[0]:
        raise np.linalg.LinAlgError("The Schur form did not converge.")
    return t, z
