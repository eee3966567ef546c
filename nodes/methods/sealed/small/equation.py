"""The minimum-norm least-squares X of a small equation, and the status that its tests prove."""

import math

from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.columns import Columns
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.small.evidence import SINGULAR, Evidence
from sylvnet.nodes.methods.sealed.small.kronecker import SLACK, Kronecker
from sylvnet.nodes.methods.sealed.small.noise import InverseGains, probes
from sylvnet.nodes.methods.sealed.small.pseudo_inverse import PseudoInverse
from sylvnet.nodes.methods.sealed.small.schedule import DROPPED
from sylvnet.nodes.methods.sealed.solution import LIKE_FLOAT64, SETTLED, WORST_ACCEPTED
from sylvnet.schemas.reports import Status

DOUBLINGS_IF_SINGULAR = math.floor(math.log2(-math.log(SETTLED) / DROPPED))
"""A series takes about this many or more if A and B have modes whose rates of decay add up to less than DROPPED."""
_LARGEST_X = float(1 / DROPPED)


async def solve_small(
    run: Run, committee: Committee, k: Kronecker, c: Shared, least_c: float, *, must_be_singular: bool
) -> tuple[Status, Columns | None]:
    """`least_c` is below the norm of C, unless that is zero.

    With `must_be_singular` the caller has an X already, which only a singularity beside the equation's own terms
    may overrule.
    """
    inverse = await PseudoInverse.of(run, committee, k.matrix)
    if inverse is None:
        return "not_converged", None
    sides = concatenate([c.flat()[None], probes(committee, k.matrix.shape[0]).T]).T
    in_range = await inverse.in_range(sides)
    outside, y = sides - in_range, await inverse.times(in_range)
    (x,) = await committee.truncate((k.matrix.T @ y).within(SLACK * y.bound))
    too_large, x = await clip(committee, x, _LARGEST_X)
    gains = InverseGains(committee, c.shape, x[:, 1:], outside, k.entry_error)
    columns = await Columns.of(committee, x[:, 0].reshape(*c.shape), gains)

    tol = run.job.tol
    fine, worst = max(tol, LIKE_FLOAT64), max(tol, WORST_ACCEPTED)
    evidence = await Evidence.gather(committee, k, c, least_c, columns.x, y[:, :1], x[:, :1])
    unsolved, lost, unproved, not_least, *regular = await evidence.failures(
        evidence.fit(tol) + evidence.least_norm(fine),
        evidence.fit(WORST_ACCEPTED) + evidence.backward_fit() + evidence.least_norm(worst),
        evidence.overlap(outside[:, :1], fine) + await evidence.null_vector(outside[:, :1]),
        evidence.normal_fit(max(tol, SINGULAR)) + evidence.least_norm(fine),
        *([await evidence.null_vector(outside[:, 1:2])] if must_be_singular else []),
    )
    coarse = await columns.coarser_than(fine, worst)
    if not await committee.any(too_large, *regular, unsolved, coarse[0]):
        return "solved", columns
    if not await committee.any(too_large, *regular, lost, coarse[1]):
        return "rounding_limit", columns
    if run.job.least_squares:
        is_least = not await committee.any(too_large, *regular, unproved, not_least, coarse[0])
        return ("least_squares", columns) if is_least else ("not_converged", None)
    return "not_converged" if await committee.any(*regular, unproved) else "no_solution", None
