"""A workflow for each paper, with the paper's own choices as defaults.

All take `name`, `out_dir` and options as `init_activation_wf` does, and have its inputs.
"""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File
from nipype.interfaces.io import DataSink
from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import MapNode, Node, Workflow

from nipype_rtstats import interfaces
from nipype_rtstats._types import PathLike
from nipype_rtstats.interfaces.diagnostics import DIAGNOSTIC_OPTIONS
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.workflows.activation import build_activation_wf, init_activation_wf


def init_cox_wf(
    *, name: str = "cox_wf", out_dir: PathLike | None = None, null_run: bool = False, **options: Any
) -> Workflow:
    """Correlate with a delayed square wave, under Bonferroni's threshold (Cox et al. 1995).

    Parameters
    ----------
    name : str
        The workflow's name.
    out_dir : path, optional
        Where to save the results. By default they stay in Nipype's working folder.
    null_run : bool
        Add the input ``null_bold``, for a run of the same length without a task. The effective
        degrees of freedom are estimated from it, used in the test, and given as the output ``dof``.
    **options
        The options of ``rtstats fit``, with underscores. The method is always ``correlation``, and
        the default threshold is ``bonferroni:0.05``.

    Returns
    -------
    nipype.Workflow
        Set ``bold`` and ``events`` on its ``inputnode``, then run it. It has the inputs of
        `init_activation_wf`.
    """
    options = {"threshold": "bonferroni:0.05", **options, "method": "correlation"}
    if not null_run:
        return build_activation_wf(name, out_dir, options)
    workflow = build_activation_wf(name, out_dir, options, ["null_bold"], ["dof"])
    null = _sibling(workflow, interfaces.FitCorrelation(), "null_run", options, "null_bold")
    estimate = Node(interfaces.NullDof(), name="null_dof")
    workflow.connect(null, ("rho_maps", _first), estimate, "in_file")
    workflow.connect(null, "mask_file", estimate, "mask_file")
    workflow.connect(estimate, "dof", workflow.get_node("detect"), "dof")
    _publish(workflow, estimate, ["dof"])
    return workflow


def init_friston_wf(
    *, name: str = "friston_wf", out_dir: PathLike | None = None, **options: Any
) -> Workflow:
    """Make SPM{z} with lambda from the data and a random-field threshold (Friston et al. 1994).

    The outputs of `Eigenimage`, `DelayMap` and `LambdaSweep` are added, and ``smoothness`` from
    `SpatialSmoothness`.

    Parameters
    ----------
    name : str
        The workflow's name.
    out_dir : path, optional
        Where to save the results. By default they stay in Nipype's working folder.
    **options
        The options of ``rtstats fit``, with underscores. The method is always ``spmz``, which needs
        a periodic task. Defaults: ``hrf="poisson:auto"``, ``threshold="rft:0.05"`` and
        ``one_sided=True``.

    Returns
    -------
    nipype.Workflow
        Set ``bold`` and ``events`` on its ``inputnode``, then run it. It has the inputs of
        `init_activation_wf`.
    """
    defaults = {"hrf": "poisson:auto", "threshold": "rft:0.05", "one_sided": True}
    options = {**defaults, **options, "method": "spmz"}
    diagnostics = interfaces.Eigenimage, interfaces.DelayMap, interfaces.LambdaSweep
    outputs = [field for kind in diagnostics for field in kind.output_spec().copyable_trait_names()]
    workflow = build_activation_wf(name, out_dir, options, more_outputs=["smoothness", *outputs])
    spatial = Node(interfaces.SpatialSmoothness(), name="spatial_smoothness")
    links = [(("z_maps", _first), "in_file"), ("mask_file", "mask_file")]
    workflow.connect([(workflow.get_node("detect"), spatial, links)])
    _publish(workflow, spatial, ["smoothness"])
    shared = {key: value for key, value in options.items() if key in DIAGNOSTIC_OPTIONS.split()}
    for kind in diagnostics:
        node = _sibling(workflow, kind(), kind.__name__.lower(), shared)
        _publish(workflow, node, node.outputs.copyable_trait_names(), out_dir)
    return workflow


def init_ardekani_wf(
    *, name: str = "ardekani_wf", out_dir: PathLike | None = None, **options: Any
) -> Workflow:
    """Run the t test at five delays beside the F test (Ardekani and Kanno 1998).

    The outputs of the two have the prefixes ``ttest_`` and ``subspace_``. ``comparisons`` has a
    `CompareMaps` image for each t map, with the F map second.

    Parameters
    ----------
    name : str
        The workflow's name.
    out_dir : path, optional
        Where to save the results, in the folders ``ttest``, ``subspace`` and ``comparisons``.
    **options
        The options of ``rtstats fit``, with underscores; each test takes those that apply to it.
        Defaults: ``threshold="uncorrected:0.01"``, and for the t test ``one_sided=True`` and
        ``hrf="square:0,3,6,9,12"``, which lists the delays in seconds.

    Returns
    -------
    nipype.Workflow
        Set ``bold`` and ``events`` on its ``inputnode``, then run it. It has the inputs of
        `init_activation_wf`.
    """
    options = {"threshold": "uncorrected:0.01", "hrf": "square:0,3,6,9,12", **options}
    parts = {
        "ttest": _for("ttest", {"one_sided": True, **options}),
        "subspace": _for("subspace", options | {"hrf": None, "contrast": None}),
    }
    return _side_by_side(name, out_dir, parts, one_second_map=True)


def init_roche_wf(
    *, name: str = "roche_wf", out_dir: PathLike | None = None, **options: Any
) -> Workflow:
    """Run the refined Kalman filter, and threshold its smoothed z map (Roche et al. 2004).

    Parameters
    ----------
    name : str
        The workflow's name.
    out_dir : path, optional
        Where to save the results. By default they stay in Nipype's working folder.
    **options
        The options of ``rtstats fit``, with underscores. The method is always ``rkf``. Defaults:
        ``threshold="uncorrected:0.001"``, and ``z_fwhm=5`` in millimetres.

    Returns
    -------
    nipype.Workflow
        Set ``bold`` and ``events`` on its ``inputnode``, then run it. It has the inputs of
        `init_activation_wf`.
    """
    options = {"threshold": "uncorrected:0.001", "z_fwhm": 5.0, **options, "method": "rkf"}
    return init_activation_wf(name=name, out_dir=out_dir, **options)


def init_rowe_wf(
    *, name: str = "rowe_wf", out_dir: PathLike | None = None, **options: Any
) -> Workflow:
    """Run Rowe's complex test beside its magnitude-only twin.

    The outputs of the two have the prefixes ``complex_`` and ``magnitude_``. ``comparisons`` has
    a `CompareMaps` image for each contrast, with the magnitude-only map second.

    Parameters
    ----------
    name : str
        The workflow's name.
    out_dir : path, optional
        Where to save the results, in the folders ``complex``, ``magnitude`` and ``comparisons``.
    **options
        The options of ``rtstats fit``, with underscores. The method is always ``complex``.

    Returns
    -------
    nipype.Workflow
        It has the inputs of `init_activation_wf`. Set ``events``, and either the magnitude as
        ``bold`` with ``phase``, or the real part as ``bold`` with ``imaginary``.
    """
    options = {**options, "method": "complex"}
    parts = {"complex": options, "magnitude": options | {"magnitude_only": True}}
    return _side_by_side(name, out_dir, parts, one_second_map=False)


def _first(files):  # type: ignore[no-untyped-def]  # Nipype runs this text without its imports
    return files[0]


def _for(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the options that belong to the paper's other test."""
    other = {"ttest": "subspace", "subspace": "ttest"}[method]
    foreign = [name for name, option in Settings.declared().items() if option.methods == (other,)]
    return {key: value for key, value in options.items() if key not in foreign} | {"method": method}


def _fields(node: Node) -> list[str]:
    """List the fields of an inputnode or an outputnode."""
    return list(node.inputs.copyable_trait_names())


def _sibling(
    workflow: Workflow, interface: Any, name: str, options: dict[str, Any], run: str = "bold"
) -> Node:
    """Add a node that reads the run `run` with the same files and options as the detector."""
    inputnode, node = workflow.get_node("inputnode"), Node(interface, name=name)
    workflow.connect(inputnode, run, node, "in_file")
    for field in node.inputs.copyable_trait_names():
        if field in _fields(inputnode):
            workflow.connect(inputnode, field, node, field)
        elif options.get(field) is not None:
            setattr(node.inputs, field, getattr(workflow.get_node("detect").inputs, field))
    return node


def _publish(
    workflow: Workflow, node: Node, fields: list[str], out_dir: PathLike | None = None
) -> None:
    """Pass a node's outputs to the outputnode, and save those that are files."""
    outputnode = workflow.get_node("outputnode")
    for field in fields:
        workflow.connect(node, field, outputnode, field)
    if out_dir is not None:
        sink = DataSink(base_directory=str(Path(out_dir).resolve()), parameterization=False)
        files = [(f, f"diagnostics.@{f}") for f in fields if _is_file(node, f)]
        workflow.connect([(node, Node(sink, name=f"save_{node.name}"), files)])


def _is_file(node: Node, field: str) -> bool:
    return isinstance(node.outputs.trait(field).trait_type, File)


def _side_by_side(
    name: str, out_dir: PathLike | None, parts: dict[str, dict[str, Any]], one_second_map: bool
) -> Workflow:
    """Run two detectors on the same inputs, and compare their thresholded maps."""
    branches = {
        part: init_activation_wf(name=part, out_dir=out_dir and Path(out_dir, part), **options)
        for part, options in parts.items()
    }
    first, second = branches.values()
    given = first.get_node("inputnode")
    inputs = IdentityInterface(_fields(given), **given.inputs.get_traitsfree())
    inputnode = Node(inputs, name="inputnode")
    outputs = _fields(first.get_node("outputnode"))
    fields = [f"{part}_{field}" for part in branches for field in outputs]
    outputnode = Node(IdentityInterface([*fields, "comparisons"]), name="outputnode")
    workflow = Workflow(name=name)
    for part, branch in branches.items():
        workflow.connect(
            [
                (inputnode, branch, [(field, f"inputnode.{field}") for field in _fields(given)]),
                (
                    branch,
                    outputnode,
                    [(f"outputnode.{field}", f"{part}_{field}") for field in outputs],
                ),
            ]
        )
    maps = "outputnode.thresholded_maps"
    iterated = ["first"] if one_second_map else ["first", "second"]
    compare = MapNode(interfaces.CompareMaps(), iterfield=iterated, name="compare")
    workflow.connect(first, maps, compare, "first")
    workflow.connect(second, (maps, _first) if one_second_map else maps, compare, "second")
    workflow.connect(compare, "out_file", outputnode, "comparisons")
    if out_dir is not None:
        sink = DataSink(base_directory=str(Path(out_dir).resolve()), parameterization=False)
        workflow.connect(compare, "out_file", Node(sink, name="save_comparisons"), "comparisons")
    return workflow
