"""Registration across contrasts: a T1 or the MNI template to a run. Needs the ``anatomy`` extra.

The package imports without the extra; only `search` does not.
"""

from nipype_rtstats.regions.anatomy.extra import require_extra
from nipype_rtstats.regions.anatomy.subject import Anatomy

__all__ = ["Anatomy", "require_extra"]
