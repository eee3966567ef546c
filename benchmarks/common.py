"""What the benchmarks share. Import this first: it limits BLAS to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("SYLVNET_DATA", HERE.parent.parent / "shared" / "data"))
sys.path.append(str(HERE.parent / "tests"))  # the model problem and the delaying relay are the tests' own


def factored_residual(a, f, z):
    """‖A Z Zᵀ + Z Zᵀ Aᵀ + F Fᵀ‖ / ‖F Fᵀ‖, with no help from sylvnet."""
    triangle = np.linalg.qr(np.hstack([a @ z, z, f]), mode="r")
    image, factor, inputs = np.split(triangle, [z.shape[1], 2 * z.shape[1]], axis=1)
    return np.linalg.norm(image @ factor.T + factor @ image.T + inputs @ inputs.T) / np.linalg.norm(f.T @ f)


def peak_megabytes(result):
    return max(final.peak_memory for final in result._collection.finals) / 1e6
