"""The table of vendors. Each one's habits stand in its own file."""

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors.base import Vendor
from nipype_rtstats.io.dicom.vendors.ge import GE
from nipype_rtstats.io.dicom.vendors.philips import Philips
from nipype_rtstats.io.dicom.vendors.siemens import Siemens
from nipype_rtstats.io.dicom.vendors.uih import UIH

_VENDORS = (Siemens(), Philips(), GE(), UIH())
_UNKNOWN = Vendor()


def vendor_of(header: Header) -> Vendor:
    """Find who made a file: by name, or if that was removed, by its private elements."""
    name = header.text("Manufacturer").upper()
    for vendor in _VENDORS:
        if name.startswith(vendor.manufacturer):
            return vendor
    return next((v for v in _VENDORS if header.has_creator(v.manufacturer.encode())), _UNKNOWN)
