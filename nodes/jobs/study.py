"""The cases of a study, as many at once as every node has room for."""

from functools import partial

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.conclusion import Method, conclude
from sylvnet.nodes.jobs.explained import REPEATED
from sylvnet.nodes.jobs.study_words import refused_case
from sylvnet.nodes.methods.run import Host, Run
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.side_by_side import side_by_side
from sylvnet.schemas.base import counted
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Case, FinishedCase


class _CaseHost(Host):
    """A case has its part of the memory and no checkpoints, and computes in its own turn."""

    def __init__(self, host: Host, megabytes: float, told: set[str]) -> None:
        self._host, self._megabytes, self._told = host, megabytes, told
        self.keyring = host.keyring

    def basis_megabytes(self) -> float:
        return self._megabytes

    def admit(self, plan: Plan, extra_bytes: int) -> None:
        self._host.admit(plan, extra_bytes)

    def note(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._host.note(text)


async def run_cases(run: Run, problem: LocalProblem, open_method: Method) -> list[FinishedCase]:
    """In the order of the job's cases."""
    plan, net, host, told = problem.plan, run.net, run.host, set[str]()
    at_once = int(-await net.max(-host.cases_at_once(plan)))
    megabytes = min(plan.job.memory, host.basis_megabytes())
    finished = {kept.case.name: kept for kept in await host.recall_cases()}
    if finished:
        run.note(f"{counted(len(finished), 'case')} had been decided before the nodes started over, and were kept.")
    waiting = [pair for pair in zip(plan.job.cases, problem.cases, strict=True) if pair[0] not in finished]

    async def decide(name: str, case: LocalProblem, company: int, method: Method, own: Network = net) -> FinishedCase:
        case_run = Run(case.plan.job, own, _CaseHost(host, megabytes / company, told), None, run.id)
        try:
            answer = await method(case_run, case)
        except JointInputError as error:
            return FinishedCase(run=run.id, case=refused_case(name, str(error)), states={})
        if (found := case_run.explanation) and found.modes and found.modes[0].is_repeated:
            case_run.note(REPEATED)  # the table leaves out the message
        result = conclude(case_run, answer, case)
        fields = result.outcome.model_dump(include=set(Case.model_fields))
        fields |= {"name": name, "status": result.outcome.verdict}
        return FinishedCase(run=run.id, case=Case.model_validate(fields), states=result.states.get("", {}))

    async def take(cases: list[FinishedCase]) -> None:
        finished.update({own.case.name: own for own in cases})
        await host.keep_cases(tuple(finished.values()))

    await take([])
    waves = -(-len(waiting) // at_once)
    for wave in range(waves):
        cases = waiting[len(waiting) * wave // waves : len(waiting) * (wave + 1) // waves]
        jobs = [partial(decide, *case, len(cases)) for case in cases]
        if plan.job.is_sealed:
            from sylvnet.nodes.jobs.sealed import sealed_side_by_side  # no other job needs its ciphers

            await sealed_side_by_side(run, plan, jobs, take)
        else:
            await side_by_side(net, plan.weights, [partial(job, open_method) for job in jobs], take)
    return [finished[name] for name in plan.job.cases]
