"""What float64 can and cannot tell apart."""

import math

import numpy as np

from sylvnet.schemas.base import Array

EPS = float(np.finfo(float).eps)
SLIGHT = 1e-11
"""Data that a relative change of this much in each entry makes singular are singular to working precision."""
NOISE_LEVELS = (0.0, 1e-14, 1e-12, 1e-10, 1e-7)
"""The shares of a computed null vector's size below which its entries are tried as zero."""


def safe_norm(values: Array) -> float:
    """The Frobenius norm, without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    return largest * float(np.linalg.norm(values / largest)) if 0 < largest < math.inf else largest
