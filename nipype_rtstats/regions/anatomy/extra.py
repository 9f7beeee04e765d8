"""What the ``anatomy`` extra brings, found without importing it."""

from importlib.util import find_spec

from nipype_rtstats._errors import InputError

_PACKAGES = ("SimpleITK", "nilearn")


def require_extra() -> None:
    """Refuse to go on without the ``anatomy`` extra, and say how to install it."""
    if missing := [name for name in _PACKAGES if find_spec(name) is None]:
        raise InputError(
            f"Registration to a T1 or to MNI space needs {' and '.join(missing)}. "
            "Install the extra: pip install 'nipype-rtstats[anatomy]'"
        )
