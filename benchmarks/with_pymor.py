"""pyMOR's low-rank ADI solver on one of the Gramians that `common` names: `with_pymor.py NAME`."""

import sys
import time

import common
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

set_log_levels({"pymor": "ERROR"})
a, e, f, tol = common.gramian_problem(sys.argv[1])
equation = LyapunovEquation.from_matrices(a.tocsc(), e, f)
started = time.perf_counter()
z = equation.solve_lr(ADILyapunovSolver(adi_tol=tol)).to_numpy()
seconds, peak = time.perf_counter() - started, common.resident_megabytes()
assert common.gramian_residual(a, e, f, z) < tol * f.shape[1] ** 0.5  # its tolerance is in the 2-norm
print(seconds, peak)
