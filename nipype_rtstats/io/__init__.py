"""Files in and out: NIfTI, DICOM, tables and BIDS names. Private to the package."""
