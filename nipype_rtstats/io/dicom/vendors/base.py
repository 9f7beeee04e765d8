"""What may differ between vendors."""

from nipype_rtstats.io.dicom.header import Header


class Vendor:
    """A maker of scanners. This one keeps nothing in private elements; subclasses know better.

    Attributes
    ----------
    manufacturer
        How the ``Manufacturer`` element starts, in capitals.
    acquisitions_count_volumes
        Whether ``AcquisitionNumber`` does: True, False, or None if it is not known.
    """

    manufacturer = ""
    acquisitions_count_volumes: bool | None = None

    def slices_in_volume(self, header: Header) -> int:
        """Return the slices that a one-slice file says its volume has; 0 if it does not say."""
        return 0

    def image_types(self, header: Header) -> list[str]:
        """Return the values that the public ``ImageType`` lacks."""
        return []

    def echo(self, header: Header) -> int:
        """Return the echo's number, where the public element lacks it; 0 if there is none."""
        return 0

    def pause(self, header: Header) -> float:
        """Return the seconds between volumes that the stated TR leaves out."""
        return 0.0

    def slice_clocks(self, header: Header, n_slices: int) -> tuple[float, ...]:
        """Read each clock that may time a one-slice file, most trusted first; seconds, or NaN."""
        return (header.time_of_day("AcquisitionTime"),)
