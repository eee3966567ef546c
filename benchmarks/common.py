"""What the benchmarks share. Import this first: it limits BLAS to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("SYLVNET_DATA", HERE.parent.parent / "shared" / "data"))
sys.path.append(str(HERE.parent / "tests" / "harness"))  # the model problem, residual and relay are the tests' own


def peak_megabytes(result):
    return max(final.peak_memory for final in result._collection.finals) / 1e6
