"""The options of a whole study."""

from functools import partial

from nipype_rtstats._options import Options, option

# The options of a fit that a BIDS data set settles for each run.
FROM_THE_DATASET = ("events", "design", "confounds", "phase", "imaginary", "series", "phase_series")
study_option = partial(option, group="Study")


class StudySettings(Options):
    """Which runs to analyse, and where."""

    # fmt: off
    derivatives: str | None = study_option(
        None, "file", "Analyse the runs in this fMRIPrep output, with its masks and confounds.",
        "DIR")
    participant_label: tuple[str, ...] = study_option(
        (), "text", "A subject to analyse. Default: all.", "LABEL", many=True)
    session: tuple[str, ...] = study_option(
        (), "text", "A session. Default: all.", "LABEL", many=True)
    task: tuple[str, ...] = study_option((), "text", "A task. Default: all.", "LABEL", many=True)
    space: tuple[str, ...] = study_option((), "text", "A space. Default: all.", "LABEL", many=True)
    plugin: str = study_option(
        "Linear", "text", "Nipype's plugin, such as MultiProc, SLURM or SGE.")
    plugin_arg: tuple[str, ...] = study_option(
        (), "text", "An argument of the plugin, such as n_procs=8.", "KEY=VALUE", many=True)
    work_dir: str | None = study_option(
        None, "file", "Nipype's working folder, which a cluster's nodes must share. Default: "
        "the output folder's name with -work.", "DIR")
    # fmt: on
