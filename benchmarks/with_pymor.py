"""pyMOR's low-rank ADI solver on the convection-diffusion Gramian: `with_pymor.py SHIFT`."""

import resource
import sys
import time

import common  # noqa: F401
from pymor.core.logger import set_log_levels
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.equations import LyapunovEquation

from support import convection_diffusion, factored_residual

set_log_levels({"pymor": "ERROR"})
a, f = convection_diffusion(316, float(sys.argv[1]))
equation = LyapunovEquation.from_matrices(a.tocsc(), None, f)
started = time.perf_counter()
z = equation.solve_lr(ADILyapunovSolver(adi_tol=1e-8)).to_numpy()
seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
assert factored_residual(a, f, z) < 1.5e-8  # its tolerance is in the 2-norm
print(seconds, peak * 1024 / 1e6)
