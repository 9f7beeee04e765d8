"""Every option of an analysis: its default, its checks and its help."""

from dataclasses import dataclass
from pathlib import Path

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.analysis.methods import METHODS, SEQUENTIAL_METHODS, WHITE_NOISE_METHODS
from nipype_rtstats.analysis.options import Options, flag, option

_NEEDS = {
    "confound_columns": "confounds",
    "reference": "realign",
    "motion_regressors": "realign",
    "baseline": "roi",
    "stop_contrast": "stop_on",
    "end_on_stop": "stop_on",
}
_EXCLUSIVE = (
    ("phase", "imaginary"),
    ("window", "forgetting"),
    ("window", "stop_band"),
    ("window", "save_fitted"),
    ("design", "slice_timing"),
    ("stop_band", "slice_timing"),
    ("stop_band", "save_fitted"),
)


# fmt: off
@dataclass(frozen=True)
class Settings(Options):
    """What to fit, and how."""

    events: tuple[str, ...] = option(
        (), "file", "BIDS events, or one FSL three-column file per condition. Onsets count from "
        "the first stored volume, discarded or not.", "FILE", many=True)
    design: str | None = option(
        None, "file", "Instead of events: a table with one named column per regressor and one row "
        "per volume, used as it is.", "FILE")
    method: str = option("ar", "text", "The detector.", choices=tuple(METHODS))
    contrast: tuple[str, ...] = option(
        (), "text", "Such as faces=face-house; separate the rows of an F test with ';'. Default: "
        "each condition against baseline.", "NAME=EXPR", many=True)
    tr: float | None = option(
        None, "float", "Seconds between volumes. Default: the sidecar's, then the header's.", "S",
        least=0.01, most=60)
    discard: int = option(0, "int", "Volumes to leave out at the start.", "N", least=0)
    confounds: str | None = option(
        None, "file", "A table of nuisance regressors, one row per volume.", "FILE")
    confound_columns: tuple[str, ...] = option(
        (), "text", "A name or pattern, such as 'trans_?', that picks confounds. Default: all.",
        "NAME", many=True)
    hrf: str | None = option(
        None, "text", "The response: spm or glover, with +derivative or +derivative+dispersion if "
        "wanted; fir:BINS; square:DELAY; poisson:LAMBDA; gamma:DELAY,DISPERSION. Default: spm, "
        "or that of the method's paper.", "NAME")
    drift_order: int | None = option(
        None, "int", "The highest power of time in the design. Default: 3, or that of the "
        "method's paper; 0 with a high-pass.", "N", least=0, most=10)
    high_pass: float | None = option(
        None, "float", "Model drift with the cosines whose period is at least this long.", "S",
        least=1)
    mask: str = option(
        "auto", "file", "The voxels to analyse; auto finds the head in the first kept volume.",
        "auto|all|FILE", choices=("auto", "all"))
    realign: bool = option(False, "flag", "Correct head motion.")
    reference: str | None = option(
        None, "file", "A volume on the run's grid to realign to. Default: the first kept one.",
        "FILE")
    motion_regressors: int = option(
        0, "int", "Model the estimated motion: its 6 parameters, 12 with their differences, or 24 "
        "with the squares of both.", "N", least=0, most=24)
    spike_fd: float = option(
        0.5, "float", "The framewise displacement above which a frame is a spike.", "MM", least=0)
    spike_dvars: float = option(
        1.5, "float", "The multiple of the recent median DVARS above which a frame is a spike.",
        "X", least=1)
    censor_spikes: bool = option(False, "flag", "Leave spikes out of the fit.")
    censor: tuple[int, ...] = option(
        (), "int", "A volume, counted from 0, to treat as missing.", "N", many=True, least=0)
    roi: tuple[str, ...] = option(
        (), "file", "A mask or a label image, whose regions are measured in every frame.", "FILE",
        many=True)
    baseline: str | None = option(
        None, "text", "The condition that percent change is measured against. Default: the time "
        "without any event.", "NAME")
    baseline_delay: float = option(
        4.0, "float", "How long the baseline lags behind the events.", "S", least=0, most=60)
    fwhm: float = option(0.0, "float", "Gaussian smoothing.", "MM", least=0, most=50)
    threshold: str = option(
        "fdr:0.05", "text", "With an error rate: uncorrected, bonferroni, fdr or rft; anytime, "
        "anytime-bonferroni or anytime-fdr, which hold however often you look; in a fit, "
        "permutation or permutation-fdr. With the value to reach: z or rho.", "KIND:LEVEL")
    anytime_scale: float = option(
        1.0, "float", "The effect, in standard deviations of the noise, that anytime thresholds "
        "and the stopping rule are most sensitive to.", "X", least=0.001, most=1000,
        methods=SEQUENTIAL_METHODS)
    stop_on: str | None = option(
        None, "text", "There is enough evidence once a region's mean, or so many voxels, are "
        "active: region:NAME or voxels:N.", "RULE", methods=SEQUENTIAL_METHODS)
    stop_level: float = option(
        0.01, "float", "The chance that the stopping rule is met without any effect.", "P",
        least=1e-12, most=0.5, methods=SEQUENTIAL_METHODS)
    stop_contrast: str | None = option(
        None, "text", "The contrast of the stopping rule. Default: the first.", "NAME",
        methods=SEQUENTIAL_METHODS)
    end_on_stop: bool = option(
        False, "flag", "End the run when the stopping rule is met.", methods=SEQUENTIAL_METHODS)
    ar_order: int = option(
        1, "int", "Autoregressive coefficients per voxel. Below a TR of 1 s, use 4 or more.", "P",
        least=1, most=8, methods=("ar",))
    window: int | None = option(
        None, "int", "Fit only the last so many frames.", "N", least=3, most=10_000,
        methods=("ar", "rkf", *WHITE_NOISE_METHODS))
    forgetting: float = option(
        1.0, "float", "Weigh each frame by this to the power of its age, such as 0.98.", "X",
        least=0.5, most=1, methods=SEQUENTIAL_METHODS)
    one_sided: bool = option(False, "flag", "Count only positive effects, in p and the threshold.")
    slice_timing: bool = option(
        False, "flag", "Give each slice a design for its own acquisition time.",
        methods=("ar", "ols", "rkf", "correlation", "ttest", "complex"))
    refinements: int = option(
        3, "int", "Passes of the refinement loop.", "N", least=1, most=100, methods=("rkf",))
    z_fwhm: float = option(
        0.0, "float", "Smooth the z map, which lowers its null variance.", "MM", least=0, most=50,
        methods=("rkf",))
    confidence: float = option(
        0.95, "float", "Coverage of the amplitude's interval.", "P", least=0.5, most=0.999999,
        methods=("correlation",))
    dof: float | None = option(
        None, "float", "Effective degrees of freedom, from a null run.", "N", least=1,
        methods=("correlation",))
    period: float | None = option(
        None, "float", "The length of a cycle of the task. Default: from the events.", "S",
        least=0.02, methods=("spmz", "subspace"))
    voxelwise: bool = option(
        False, "flag", "Use each voxel's own temporal smoothness.", methods=("spmz",))
    temporal_fwhm: float = option(
        0.0, "float", "Gaussian smoothing in time.", "FRAMES", least=0, most=10, methods=("spmz",))
    noise_sd: float | None = option(
        None, "float", "The known noise level, which gives the z test.", "X", least=1e-12,
        methods=("ttest",))
    dimension: int = option(
        6, "int", "Cosines and sines in the subspace.", "M", least=2, most=400,
        methods=("subspace",))
    aic: bool = option(
        False, "flag", "Choose each voxel's dimension by AIC. This makes p too small.",
        methods=("subspace",))
    save_fitted: bool = option(
        False, "flag", "Write the fitted signal as a 4D image.", methods=("subspace",))
    phase: str | None = option(
        None, "file", "The phase series that goes with a magnitude series.", "FILE",
        methods=("complex",), folder=True)
    phase_units: str = option(
        "auto", "text", "auto takes the sidecar's Units, or else the range of the first volume.",
        choices=("auto", "rad", "deg", "siemens", "siemens-signed"), methods=("complex",))
    phase_series: str | None = option(
        None, "text", "Which series of the phase folder to read.", "NAME", methods=("complex",))
    imaginary: str | None = option(
        None, "file", "Instead of a phase: the imaginary series that goes with a real one.",
        "FILE", methods=("complex",))
    magnitude_only: bool = option(
        False, "flag", "Run the magnitude-only likelihood ratio test.", methods=("complex",))
    null_value: tuple[float, ...] = option(
        (), "float", "The contrast's value under the null hypothesis: one, or one per row. "
        "Default: 0.", "X", many=True, methods=("complex",))
    stop_band: tuple[str, ...] = option(
        (), "text", "Frequencies in Hz that a fit filters out, such as 0.2-0.35.", "LOW-HIGH",
        many=True, methods=WHITE_NOISE_METHODS)
    permutations: int = option(
        999, "int", "Shuffles for a permutation threshold.", "N", least=19, most=1_000_000,
        methods=WHITE_NOISE_METHODS)
    series: str | None = option(
        None, "text", "Which series of a folder to read: its number or description.", "NAME")
    threads: int | None = option(
        None, "int", "Default: the usable cores, up to 8. Results do not depend on it.", "N",
        least=1, most=256)
    report: bool = option(True, "flag", "Write report.html.")
    overwrite: bool = option(False, "flag", "Replace an earlier run's results.")
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, declared in self.declared().items():
            if self.is_set(name) and declared.methods and self.method not in declared.methods:
                raise InputError(
                    f"{flag(name)} applies to the method {listing(declared.methods)}, not to "
                    f"{self.method!r}. Leave it out, or change --method."
                )
        for name in ("events", "hrf", "drift_order", "high_pass"):
            if self.design and getattr(self, name) not in (None, ()):
                raise InputError(
                    f"--design is used as it is, so {flag(name)} has no effect. Leave one out."
                )
        if self.motion_regressors not in (0, 6, 12, 24):
            raise InputError(f"--motion-regressors is {self.motion_regressors}. Give 6, 12 or 24.")
        for name, needed in _NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                raise InputError(f"{flag(name)} works only together with {flag(needed)}.")
        for first, second in _EXCLUSIVE:
            if self.is_set(first) and self.is_set(second):
                raise InputError(f"{flag(first)} and {flag(second)} do not go together.")

    def input_files(self) -> list[Path]:
        """List the files that the options name."""
        return [
            Path(value)
            for name, declared in self.declared().items()
            if declared.kind == "file"
            for value in (getattr(self, name) if declared.many else [getattr(self, name)])
            if value is not None and value not in declared.choices
        ]


# fmt: off
@dataclass(frozen=True)
class StreamSettings(Settings):
    """What a run that is analysed as it comes adds to `Settings`."""

    frames: int | None = option(
        None, "int", "End after this many volumes, discarded ones counted.", "N", least=1)
    new_series: bool = option(
        False, "flag", "Pass over the series that a folder holds at the start, and wait for the "
        "next.")
    idle_timeout: float | None = option(
        None, "float", "End when nothing has come for this long. Default: wait for the first "
        "volume, then 30 s or 10 TRs, whichever is longer.", "S", least=0.01)
    missing_timeout: float | None = option(
        None, "float", "How long a volume that is absent from a folder is waited for once later "
        "ones are there. Default: two TRs, and at least 2 s.", "S", least=0)
    save_bold: bool = option(False, "flag", "Write the volumes as received to bold.nii.gz.")
    resume: bool = option(False, "flag", "Go on from the output folder's checkpoint.")
    checkpoint_every: float = option(5.0, "float", "Time between checkpoints.", "S", least=0)
    snapshot_every: int | None = option(
        None, "int", "Write the z maps after every so many frames.", "N", least=1)
    send: tuple[str, ...] = option(
        (), "text", "Send each frame's values as JSON to udp://HOST:PORT, or in AFNI's receiver "
        "protocol to afni://HOST:PORT.", "ADDRESS", many=True)
    send_value: str = option(
        "mean", "text", "The value of each region that an AFNI receiver gets.",
        choices=("mean", "percent", "activation"))
    condition: tuple[str, ...] = option(
        (), "text", "A condition whose events are pushed during the run.", "NAME", many=True)
    listen_events: str | None = option(
        None, "text", "Take pushed events as JSON on udp://HOST:PORT.", "ADDRESS")
    allow: tuple[str, ...] = option(
        (), "text", "An address or network that may send to a listener beyond loopback.",
        "ADDRESS", many=True)
    dashboard: bool = option(False, "flag", "Serve a live page, and print its address.")
    dashboard_address: str = option(
        "127.0.0.1:0", "text", "Where the page is served; port 0 picks a free one. Beyond "
        "loopback it needs the token in the printed address.", "HOST:PORT")
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.condition and self.design:
            raise InputError("--condition and --design do not go together.")
