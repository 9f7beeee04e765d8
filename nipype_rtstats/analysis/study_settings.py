"""The options of a whole study."""

from dataclasses import dataclass

from nipype_rtstats.analysis.options import Options, option

# The options of a fit that a BIDS data set settles for each run.
FROM_THE_DATASET = ("events", "design", "confounds", "phase", "imaginary", "series", "phase_series")


# fmt: off
@dataclass(frozen=True)
class StudySettings(Options):
    """Which runs to analyse, and where."""

    derivatives: str | None = option(
        None, "file", "Analyse the runs in this fMRIPrep output, with its masks and confounds.",
        "DIR")
    participant_label: tuple[str, ...] = option(
        (), "text", "A subject to analyse. Default: all.", "LABEL", many=True)
    session: tuple[str, ...] = option((), "text", "A session. Default: all.", "LABEL", many=True)
    task: tuple[str, ...] = option((), "text", "A task. Default: all.", "LABEL", many=True)
    space: tuple[str, ...] = option((), "text", "A space. Default: all.", "LABEL", many=True)
    plugin: str = option("Linear", "text", "Nipype's plugin, such as MultiProc, SLURM or SGE.")
    plugin_arg: tuple[str, ...] = option(
        (), "text", "An argument of the plugin, such as n_procs=8.", "KEY=VALUE", many=True)
    work_dir: str | None = option(
        None, "file", "Nipype's working folder, which a cluster's nodes must share. Default: "
        "the output folder's name with -work.", "DIR")
    # fmt: on
