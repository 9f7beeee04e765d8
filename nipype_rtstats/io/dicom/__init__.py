"""What one DICOM file holds."""
