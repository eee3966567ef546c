"""What an owner is told of a job's secrecy, before its node sends anything."""

import math

from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import MOST_MODES
from sylvnet.schemas.plan import Plan

MOST_QUICK_DOUBLINGS, MOST_DOUBLINGS = 32, 60
DIGIT_BITS, EXPONENT_BITS, SHARE_BITS = 14, 10, 7
FIGURE_BITS = DIGIT_BITS + EXPONENT_BITS + 1
"""Of each of the two figures of an eigenvalue: four digits, a power of ten and a sign."""
LARGEST_DISCRETE_MARGIN = 0.5
"""Beside marginal modes, in a sealed verdict."""


def sets_marginal_modes_apart(job: Job) -> bool:
    """Whether a sealed verdict counts the marginal modes first, and asks the margin of the others alone."""
    return bool(job.allow_marginal and job.margin > (job.band or 0))


def of_a_itself(job: Job) -> Job:
    """The job that asks only whether a mode grows beyond the band."""
    return job.model_copy(update={"margin": 0.0, "damping": 0.0, "allow_marginal": max(job.allow_marginal, 1)})


def most_bits(job: Job) -> int:
    """What a run of a verdict with collusion = 1 can tell a member: the logarithm of the number of ways it can go."""
    ways = _ways(job)
    if sets_marginal_modes_apart(job):
        # A refusal; or unstable, no verdict, stable and then the verdict with the margin, or marginal and one series.
        stops = MOST_DOUBLINGS + 1
        ways = 1 + stops * (2 + ways + min(job.allow_marginal, job.n) * stops * 3)
    if job.explain and job.damping:
        ways *= _ways(of_a_itself(job))
    return math.ceil(math.log2(ways))


def _ways(job: Job) -> int:
    counts, ways = min(job.allow_marginal, job.n), 1
    for doublings in (MOST_DOUBLINGS, MOST_QUICK_DOUBLINGS):  # `ways` are those of all that follows this attempt
        stops = doublings + 1
        marginal = stops * (counts + ways) if counts and job.damping else counts
        ways = 1 + stops * (2 + marginal + ways)  # a refusal; or unstable, stable, marginal or no verdict
    return ways


def most_bits_in_all(plan: Plan) -> int:
    """The same with the cases and the mode, for the member with the most states."""
    job, sizes = plan.job, [len(block) for block in plan.owned if len(block)]
    of_the_mode = 2 + 2 * FIGURE_BITS + SHARE_BITS * (len(sizes) + max(sizes))  # 2 for resolved and repeated
    return (most_bits(job) + of_the_mode * job.explain) * max(len(job.cases), 1)


def secrecy(plan: Plan) -> str:
    job = plan.job
    told = (
        " If the verdict is unstable, all learn the worst mode's eigenvalue and each owner's share in it."
        if job.is_sealed
        else f" If the verdict is unstable, all learn up to {MOST_MODES} modes and each owner's share in them. To find "
        "those, one node may get all of A."
    )
    sentences = _promise(plan) + (told if job.explain else "")
    if job.is_sealed and (sets_marginal_modes_apart(job) or (job.explain and job.damping)):
        sentences += " All may also learn whether the system is stable, apart from its margin or damping ratio."
    return sentences


def _promise(plan: Plan) -> str:
    job = plan.job
    if not job.is_sealed:
        return (
            f"This job is NOT sealed: it runs openly, by {job.first_method}, and the other members can work out much "
            'or all of this owner\'s data. To keep it secret, set method = "sealed" under [job] in every cluster.toml.'
        )
    hides = "This job is sealed. It hides this owner's data from"
    if job.collusion > 1:
        cheat = "One who cheats can read every model."
        return f"{hides} any {job.collusion} members together, if all follow the protocol. {cheat}"
    if job.question.gives_verdict:
        most = f"{most_bits_in_all(plan):,} bits a run at most"
        return f"{hides} any one member. One who cheats can spoil the verdict, and learn {most}."
    return f"{hides} any one member who follows the protocol. One who cheats can get it in the place of its part of X."
