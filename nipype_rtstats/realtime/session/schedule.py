"""Which run of the plan the next series is."""

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.session.plan import Plan, PlannedRun
from nipype_rtstats.realtime.session.runs import SessionRun

_UNPLANNED = "unplanned"
_KEPT_WITHOUT_A_TASK = ("realign", "tr", "save_bold", "threads", "report", "dashboard")


class Schedule:
    """Reads from the runs so far what is still to come. `limit` is how many runs are wanted."""

    def __init__(self, plan: Plan, limit: int | None) -> None:
        self._plan, self._limit, self.has_plan = plan, limit, bool(plan.runs)
        self._usual = PlannedRun("run", "task", plan.shared)
        kept = {k: v for k, v in plan.shared.items() if k in _KEPT_WITHOUT_A_TASK}
        self.unplanned = PlannedRun(_UNPLANNED, _UNPLANNED, kept)

    def every_kind(self) -> tuple[PlannedRun, ...]:
        """List the runs that are to be checked before the start."""
        return self._plan.runs or (self._usual,)

    def named(self, name: str) -> PlannedRun:
        """Return the run that had this name."""
        return next((run for run in self.every_kind() if run.name == name), self.unplanned)

    def is_planned(self, name: str) -> bool:
        """Tell whether a run of this name was wanted."""
        return self.named(name) is not self.unplanned

    def to_come(self, so_far: list[SessionRun]) -> list[PlannedRun]:
        """List the runs that are still wanted, in order; without any limit, only the next."""
        names = [run.name for run in so_far if run.state != "aborted"]
        names = [name for name in names if self.is_planned(name)]
        if not self._plan.runs:
            return [self._usual] * (1 if self._limit is None else max(self._limit - len(names), 0))
        left = [run for run in self._plan.runs if run.name not in names]
        n_scanned = len(names) - sum(run.state == "skipped" for run in so_far)
        return left if self._limit is None else left[: max(self._limit - n_scanned, 0)]

    def match(self, description: str, so_far: list[SessionRun]) -> PlannedRun:
        """Return the first run to come that takes a series; else one that asked for it by name."""
        again = [run for run in reversed(self._plan.runs) if run.expects]
        candidates = [*self.to_come(so_far), *again]
        return next((run for run in candidates if run.takes(description)), self.unplanned)

    def to_skip(self, so_far: list[SessionRun]) -> PlannedRun:
        """Return the run that the operator would pass over."""
        if not self._plan.runs or not (left := self.to_come(so_far)):
            raise InputError("No planned run is left to skip.")
        return left[0]
