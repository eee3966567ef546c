"""What an `unstable` verdict says of its modes."""

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.explanation import Explanation
from sylvnet.schemas.base import counted
from sylvnet.schemas.modes import Mode, describe, shares_text

HOW_TO_EXPLAIN = " Pass --explain to learn the worst mode's frequency and owners."
_UNRESOLVED = (
    " The worst mode is not resolved, so none is named: other modes may grow as fast, or lie too close to it to be "
    "told apart."
)
REPEATED = "The worst mode is repeated, as equal units make it, and the shares are those of all its copies together."


def modes_of(problem: LocalProblem, found: Explanation) -> list[Mode]:
    plan, owners = problem.plan, problem.plan.owners
    shares = ({plan.names[node]: float(mode.shares[node]) for node in owners} for mode in found.modes)
    return [Mode.of(plan.job, mode.value, own) for mode, own in zip(found.modes, shares, strict=True)]


def words_for(problem: LocalProblem, found: Explanation) -> str:
    if not found.modes:
        return _UNRESOLVED
    worst = modes_of(problem, found)[0]
    words = f" The worst mode {describe(problem.plan.job, worst)}. Its shares: {shares_text(worst.participation)}."
    words += f" {REPEATED}" * found.modes[0].is_repeated
    if repeated := sum(mode.is_repeated for mode in found.modes[1:]):
        words += f" The list holds {counted(repeated, 'further repeated mode')}, once each."
    return words + " The list of modes ends early, at one that is not resolved." * found.is_cut_short
