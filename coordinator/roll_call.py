"""Who is there, who has stayed away too long, and whose cluster file differs."""

from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import ClusterError, InputError, SylvnetError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Objection, Roll, objections_text

_GRACE = 2.0  # neighbours of a lost node speak first, as they know more
_GONE = 5.0  # seconds of silence
_TELLING = 10.0  # how long to stay for late nodes with the news of an objection, unless the job waits for all
_MOST_TOLD = 16  # objections


class RollCall:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._silence = [0.0] * plan.size
        self._seen, self._told = set[int](), set[int]()
        self._objections: dict[int, Objection] = {}
        self._has_met, self._disputed_for = False, 0.0

    @property
    def absent(self) -> tuple[int, ...]:
        """Before the first meeting."""
        nodes = () if self._has_met else range(self._plan.size)
        gone = (node for node in nodes if node not in self._seen or self._silence[node] > _GONE)
        return tuple(node for node in gone if node not in self._told)

    @property
    def roll(self) -> Roll | None:
        """What the nodes are to be told now."""
        if self._objections or (self._plan.job.wait_for_all and not self._has_met):
            return Roll(absent=self.absent, objections=tuple(self._objections.values())[:_MOST_TOLD])
        return None

    @property
    def dispute(self) -> str:
        return objections_text([*self._objections.values()], self._plan.names) if self._objections else ""

    def heard(self, node: int, *, is_new: bool) -> None:
        """A node on a new connection may have mended its file, and objects again if not."""
        self._silence[node] = 0.0
        self._seen.add(node)
        if is_new:
            self._told.discard(node)
            if self._objections.pop(node, None) and not self._objections:
                self._told, self._disputed_for = set(), 0.0

    def met(self) -> None:
        """The nodes have agreed on a run."""
        if self._plan.job.wait_for_all and not self._has_met:
            self._silence = [0.0] * self._plan.size
        self._has_met = True

    def objects(self, objection: Objection) -> None:
        self._objections[objection.node] = objection
        self.told(objection.node)

    def told(self, node: int) -> None:
        if self._objections:
            self._told.add(node)

    def after(self, seconds: float, finished: set[int]) -> SylvnetError | None:
        """Let time pass. Returns what ends the job."""
        job = self._plan.job
        self._silence = [silence + seconds for silence in self._silence]
        is_patient = job.wait_for_all and not self._has_met
        if self._objections:
            self._disputed_for += seconds
            is_late = not is_patient and self._disputed_for > min(_TELLING, job.timeout)
            return InputError(self.dispute) if is_late or len(self._told) == self._plan.size else None
        lost = [
            name
            for node, name in enumerate(self._plan.names)
            if self._silence[node] > job.timeout + _GRACE and node not in finished
        ]
        if is_patient or not lost:
            return None
        return ClusterError(
            f"{some_of(lost)} did not report within the timeout of {job.timeout:g} s. Check that each node runs, can "
            "reach the coordinator, and has the same cluster.toml."
        )
