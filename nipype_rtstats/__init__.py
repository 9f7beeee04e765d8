"""Find brain activation in fMRI, during the scan and after it."""

from nipype_rtstats._errors import InputError, RtstatsError

__version__ = "0.1.0"

__all__ = ["InputError", "RtstatsError", "__version__"]
