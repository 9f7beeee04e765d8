"""Running the prebuilt workflow over a BIDS data set."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins
from nipype.pipeline.engine import Node, Workflow
from nipype.pipeline.engine.utils import load_resultfile

from nipype_rtstats._errors import InputError, RtstatsError, listing
from nipype_rtstats.interfaces import CombineRuns
from nipype_rtstats.io.bids.dataset import BidsRun, find_runs
from nipype_rtstats.methods.base import Feature
from nipype_rtstats.pipeline.thresholds import chosen_threshold
from nipype_rtstats.results.derivatives import prepare_derivatives, shared_reference
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.study import StudySettings
from nipype_rtstats.workflows.activation import add_report_and_save, init_activation_wf


@dataclass
class Outcome:
    """What became of a study: the prefixes that are done, and the others with their causes."""

    done: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


def run_study(
    root: Path,
    out: Path,
    study: StudySettings,
    options: Mapping[str, Any],
    progress: Callable[[int, int], None],
) -> Outcome:
    """Fit every run, then combine those that worked. A run that fails stops no other."""
    shared = Settings(**{**options, "confounds": "of each run"})
    chosen_threshold(shared)
    filters = {
        "sub": study.participant_label,
        "ses": study.session,
        "task": study.task,
        "space": study.space,
    }
    runs = find_runs(root, Path(study.derivatives) if study.derivatives else None, filters)
    scheduler = _Scheduler(
        study, Path(study.work_dir or f"{out.resolve()}-work").resolve(), progress
    )
    prepare_derivatives(out, [root, Path(study.derivatives or root)])

    fits = {}
    for run in runs:
        try:
            if sum(other.prefix == run.prefix for other in runs) > 1:
                raise InputError(f"Several images have the entities of {run.bold.name}. Keep one.")
            own = _files_of(run, shared)
            if shared.realign and not shared.reference:
                others = [other.bold for other in runs if other.group == run.group]
                own |= shared_reference(
                    run.bold, others, shared.discard, scheduler.work / f"{run.group}reference.nii"
                )
            name, target = _node_name(run.prefix), out / run.folder
            fits[run.prefix] = init_activation_wf(name=name, out_dir=target, **{**options, **own})
            fits[run.prefix].inputs.inputnode.bold = str(run.bold)
        except RtstatsError as error:
            scheduler.outcome.failed[run.prefix] = str(error)
    scheduler.run("runs", fits)

    combinations = {}
    for group, folder in {run.group: run.folder for run in runs if run.prefix != run.group}.items():
        members = [
            r.prefix for r in runs if r.group == group and r.prefix in scheduler.outcome.done
        ]
        if members and group not in members:
            results = [
                scheduler.result("runs", prefix, "detect").outputs.results for prefix in members
            ]
            workflow = combinations[group] = Workflow(_node_name(group))
            add_report_and_save(
                workflow, Node(CombineRuns(results=results), "combine"), out / folder, shared
            )
    scheduler.run("combined", combinations)
    return scheduler.outcome


def _files_of(run: BidsRun, shared: Settings) -> dict[str, Any]:
    """Choose the companions that the settings call for."""
    paired = Feature.PHASE in shared.detector.allows
    wanted = ["events"] * (not shared.period or "events" in run.companions)
    wanted += ["confounds"] * bool(shared.confound_columns)
    if absent := [name for name in wanted if name not in run.companions]:
        raise InputError(f"{run.bold.name} has no {absent[0]} file.")
    if "imaginary" in run.companions and not paired:
        raise InputError(f"{run.bold.name} is the real part of a run. Give --method complex.")
    wanted += ["mask"] * (shared.mask == "auto") + ["phase", "imaginary"] * paired
    return {name: run.companions[name] for name in wanted if name in run.companions}


def _node_name(prefix: str) -> str:
    return re.sub(r"[^\w-]", "_", prefix) + "wf"


class _Scheduler:
    """Runs independent workflows as one, and finds out which of them failed."""

    def __init__(
        self, study: StudySettings, work: Path, progress: Callable[[int, int], None]
    ) -> None:
        known = [name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")]
        if study.plugin not in known:
            raise InputError(
                f"Nipype has no plugin {study.plugin!r}. Choose from {listing(known)}."
            )
        self._plugin, self._progress = study.plugin, progress
        self._arguments: dict[str, Any] = {}
        for given in study.plugin_arg:
            key, equals, value = given.partition("=")
            if not equals:
                raise InputError(f"--plugin-arg is {given!r}. Write KEY=VALUE, such as n_procs=8.")
            self._arguments[key] = value
            with suppress(ValueError):
                self._arguments[key] = json.loads(value)
        self.work, self.outcome = work, Outcome()

    def result(self, stage: str, prefix: str, node: str) -> Any:
        """Load a node's result."""
        return load_resultfile(
            self.work / stage / _node_name(prefix) / node / f"result_{node}.pklz"
        )

    def run(self, stage: str, parts: Mapping[str, Workflow]) -> None:
        """Run the workflows, each of which ends by saving its results."""
        if not parts:
            return
        whole = Workflow(stage, base_dir=str(self.work))
        whole.add_nodes(list(parts.values()))
        whole.config["execution"] |= {
            "crashdump_dir": str(self.work),
            "crashfile_format": "txt",
            "stop_on_first_crash": False,
            "poll_sleep_duration": 0.5 if self._plugin == "MultiProc" else 2,
        }
        for prefix in parts:  # so that an earlier success cannot pass for this run's
            (self.work / stage / _node_name(prefix) / "save" / "result_save.pklz").unlink(
                missing_ok=True
            )
        ended, stopped = [], "It was not run."

        def count(node: Node, status: str) -> None:
            if status == "exception" or (status == "end" and node.name == "save"):
                ended.append(node)
                self._progress(len(ended), len(parts))

        try:
            whole.run(self._plugin, self._arguments | {"status_callback": count})
        except Exception as error:  # Nipype raises for the first failure once all the rest has run
            stopped = f"Nipype did not run it: {_last_message(str(error))}"
        for prefix, part in parts.items():
            if cause := self._failure(stage, prefix, part, stopped):
                self.outcome.failed[prefix] = cause
            else:
                self.outcome.done.append(prefix)

    def _failure(self, stage: str, prefix: str, part: Workflow, stopped: str) -> str | None:
        for name in filter(part.get_node, ("detect", "combine", "report", "save")):
            try:
                trace = getattr(self.result(stage, prefix, name).runtime, "traceback", None)
            except FileNotFoundError:
                return stopped
            if trace:
                return _last_message(trace)
        return None


def _last_message(trace: str) -> str:
    return re.sub(r"^nipype_rtstats\S+: ", "", (trace.strip().splitlines() or [""])[-1].strip())
