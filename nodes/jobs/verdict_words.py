"""What a verdict says. Each sentence claims only what its certificates prove."""

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.job import Job


def explain(run: Run, equation: Equation, answer: Answer, remedy: str) -> str:
    job = run.job
    if answer.is_verdict:
        return state(job, equation, answer, f"{answer.band:g}")
    if answer.marginal_modes > 0:
        count, band = answer.marginal_modes, f"{answer.band:g}"
        return (
            f"{_in_band(job, equation, count, band)}, and none lies beyond it. If you expect that, as of a grid's "
            f"angle reference, pass --allow-marginal {count} --band {band}."
        )
    if run.out_of_rounds:
        return f"no certificate within {job.max_rounds:,} rounds. Raise --max-rounds."
    return f"no certificate was found, also not at the edges of a band around the boundary. {remedy}."


def state(job: Job, equation: Equation, answer: Answer, band: str) -> str:
    """For a verdict of any method."""
    measure, line = equation.words.measure, equation.level(job.margin)
    if answer.status == "marginal":
        sector = f" None lies more than {band} outside the damping ratio of {job.damping:g}." * bool(job.damping)
        others = f"all others have {measure} below it"
        return f"{_in_band(job, equation, answer.marginal_modes, band)}, and {others}.{sector}"
    if answer.status == "stable":
        bound = f"a damping ratio above {job.damping:g}" if job.damping else f"{measure} below {line}"
        return f"every eigenvalue of A has {bound}."
    modes = f"{'' if answer.modes_exact else 'at least '}{_eigenvalues(answer.unstable_modes)}"
    if job.damping:
        return f"A has {modes} with a damping ratio below {job.damping:g}. Run without --damping for its own verdict."
    caveat = f" So A does not decay at the rate {job.margin:g}; run without --margin for its own verdict."
    nearby = f" Besides, {_in_band(job, equation, answer.marginal_modes, band)}." if answer.marginal_modes > 0 else ""
    return f"A has {modes} with {measure} above {line}.{nearby}" + (caveat if job.margin else "")


def _in_band(job: Job, equation: Equation, count: int, band: str) -> str:
    measure, line = equation.words.measure, equation.level(job.margin)
    return f"{_eigenvalues(count)} of A {'has' if count == 1 else 'have'} {measure} in the band {line} ± {band}"


def _eigenvalues(count: int) -> str:
    return f"{count} eigenvalue{'s' * (count != 1)}"
