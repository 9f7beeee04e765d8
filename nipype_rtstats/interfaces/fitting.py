"""What the detectors' interfaces share: all of them run the pipeline of ``rtstats fit``."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import SimpleInterface, traits

from nipype_rtstats._errors import InputError
from nipype_rtstats.interfaces.hashing import ThoroughInputSpec
from nipype_rtstats.interfaces.outputs import MapsOutputSpec, map_outputs
from nipype_rtstats.interfaces.specs import given_options, run_source, run_trait, threads_trait
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.model import session_info
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.offline.combining import combine_runs
from nipype_rtstats.offline.fit import fit_run
from nipype_rtstats.settings.analysis import Settings

# Options that a node takes from its class, from Nipype, or from other nodes.
NOT_INPUTS = ("method", "threads", "report", "overwrite")


class DetectorInputSpec(ThoroughInputSpec):
    """The inputs of a detector, besides the options of its method."""

    in_file = run_trait("Default: the scans of session_info.")
    session_info = traits.Any(
        xor=["events", "design"],
        desc="From SpecifyModel: conditions, modulators, regressors and the high-pass cut-off. "
        "Several sessions are fitted one by one, and combined by fixed effects.",
    )
    timing_units = traits.Enum("secs", "scans", desc="Of session_info. Default: secs.")
    contrasts = traits.List(desc="T and F tuples, as FSL's and SPM's interfaces take them.")
    uncompressed = traits.Bool(desc="Give effects, variances and dof as .nii, which SPM needs.")
    num_threads = threads_trait()


class Detector(SimpleInterface):
    """Fits a run, or each session of a `session_info`."""

    output_spec = MapsOutputSpec
    _method: str

    def _options(self) -> dict[str, Any]:
        return {"method": self._method, **given_options(self.inputs, Settings)}

    def _run_interface(self, runtime: Any) -> Any:
        settings = Settings(**self._options(), threads=self.inputs.num_threads, overwrite=True)
        given = self.inputs.session_info or {}
        sessions, out = [given] if isinstance(given, Mapping) else list(given), Path(runtime.cwd)
        if not all(isinstance(session, Mapping) for session in sessions):
            raise InputError("session_info must be the output of Nipype's SpecifyModel.")
        if len(sessions) == 1:
            summary = self._fit(sessions[0], settings, out)
        elif self.inputs.in_file:
            raise InputError("Several sessions bring their own scans. Leave in_file out.")
        else:
            fits = [self._fit(s, settings, out / f"session-{i}") for i, s in enumerate(sessions, 1)]
            summary = combine_runs(fits, out)
        self._results = map_outputs(summary, bool(self.inputs.uncompressed))
        return runtime

    def _fit(self, session: Mapping[str, Any], settings: Settings, out: Path) -> Path:
        inputs = self.inputs
        source = run_source(inputs) if inputs.in_file else session_info.session_scans(session)
        if not source:
            raise InputError(f"{type(self).__name__} needs in_file, or session_info with scans.")
        unit = 1.0
        if inputs.timing_units == "scans" and not (
            unit := settings.tr or open_run(source).info.tr or 0.0
        ):
            raise InputError("Onsets in scans need the TR. Give the input tr.")
        # SPM's infinity, and FSL's zero or less, mean no filter.
        if settings.high_pass is None and 0 < session.get("hpf", 0) < float("inf"):
            settings = settings.replace(high_pass=session["hpf"])
        paradigm = Paradigm.load(settings, session_info.session_events(session, unit))
        paradigm = replace(
            paradigm,
            confounds={**paradigm.confounds, **session_info.session_regressors(session)},
            contrasts=session_info.contrast_expressions(inputs.contrasts or ()),
        )
        return fit_run(source, out, settings, paradigm)
