"""pyMOR in a process of its own.

`with_pymor.py NAME` runs its low-rank ADI solver on one of the Gramians that `common` names.
`with_pymor.py reduce FILE ORDER` runs its balanced truncation, with its default solvers.
"""

import json
import sys
import time
from pathlib import Path


def gramian(name):
    import common
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    _quieten()
    a, e, f, tol = common.gramian_problem(name)
    equation = LyapunovEquation.from_matrices(a.tocsc(), e, f)
    started = time.perf_counter()
    z = equation.solve_lr(ADILyapunovSolver(adi_tol=tol)).to_numpy()
    seconds, peak = time.perf_counter() - started, common.resident_megabytes()
    assert common.gramian_residual(a, e, f, z) < tol * f.shape[1] ** 0.5  # its tolerance is in the 2-norm
    print(seconds, peak)


def reduce(path, order):
    """It is timed from outside, so it imports nothing of sylvnet."""
    import scipy.io
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    _quieten()
    stored = scipy.io.loadmat(path)
    model = LTIModel.from_matrices(*(stored[key] for key in "ABC"), E=stored.get("E"))
    assert BTReductor(model).reduce(order).order == order
    print(json.dumps({"hankel_singular_values": model.hsv().tolist()}))


def _quieten():
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})


if sys.argv[1] == "reduce":
    reduce(Path(sys.argv[2]), int(sys.argv[3]))
else:
    gramian(sys.argv[1])
