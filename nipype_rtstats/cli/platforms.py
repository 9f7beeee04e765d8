"""What this operating system cannot do."""

import importlib


def why_nipype_cannot_run() -> str | None:
    """Say so if Nipype's workflow engine lacks a module, as it does on Windows."""
    try:
        importlib.import_module("nipype.pipeline.plugins")
    except ImportError as error:
        return (
            f"Nipype's workflows cannot run on this system: they need the module {error.name!r}. "
            "Use Linux, macOS or WSL for them. rtstats fit and rtstats stream work here."
        )
    return None
