"""Small Siemens mosaics and 3D images with known content."""

import io
import math
import struct

import nibabel as nib
import numpy as np
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage

SHAPE = (8, 6, 5)
SLICE_TIMES = (0.0, 0.9, 0.3, 1.2, 0.6)
PATIENT = "Doe^Jane"
FIRST_VOXEL = np.array([-20.0, -30.0, 10.0])  # LPS, top left of the first tile
SPACING = (2.0, 3.0, 4.0)


def voxels(number):
    """A volume unlike any other number's, with no zeros."""
    return np.random.default_rng(number).integers(100, 4000, SHAPE).astype(np.int16)


def csa(**tags):
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(tags), 77)
    for name, values in tags.items():
        vr = b"US" if name.startswith("Number") else b"FD"
        content += struct.pack("<64si4s3i", name.encode(), len(values), vr, 0, len(values), 77)
        for value in values:
            text = f"{value}\0".encode()
            content += struct.pack("<4i", len(text), len(text), 77, len(text))
            content += text + b"\0" * (-len(text) % 4)
    return content


def mosaic(
    number,
    *,
    series=7,
    data=None,
    axes=((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    syntax=ExplicitVRLittleEndian,
    protocol=b"",
    **elements,
):
    """The bytes of a mosaic; `axes` are the LPS directions of rows, columns and tiles."""
    data = voxels(number) if data is None else data
    width, height, slices = data.shape
    tiles = math.ceil(math.sqrt(slices))
    image = np.zeros((tiles * height, tiles * width), "<u2" if syntax.is_little_endian else ">u2")
    for k in range(slices):
        top, left = k // tiles * height, k % tiles * width
        image[top : top + height, left : left + width] = data[:, ::-1, k].T
    across, down, normal = np.array(axes, dtype=float)
    margin = (across * SPACING[0] * width + down * SPACING[1] * height) * (tiles - 1) / 2
    dataset = Dataset()
    dataset.update(
        {
            "SOPClassUID": MRImageStorage,
            "SOPInstanceUID": f"1.2.{series}.{number}",
            "ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
            "PatientName": PATIENT,
            "SeriesInstanceUID": f"1.2.{series}",
            "SeriesNumber": series,
            "InstanceNumber": number,
            "AcquisitionNumber": number,
            "RepetitionTime": 1500,
            "ImagePositionPatient": (FIRST_VOXEL - margin).round(6).tolist(),
            "ImageOrientationPatient": np.r_[across, down].round(9).tolist(),
            "PixelSpacing": [SPACING[1], SPACING[0]],
            "SpacingBetweenSlices": SPACING[2],
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "Rows": image.shape[0],
            "Columns": image.shape[1],
            "BitsAllocated": 16,
            "BitsStored": 12,
            "PixelRepresentation": 0,
            "PixelData": image.tobytes(),
            **elements,
        }
    )
    block = dataset.private_block(0x29, "SIEMENS CSA HEADER", create=True)
    header = csa(
        NumberOfImagesInMosaic=[slices],
        SliceNormalVector=normal.tolist(),
        MosaicRefAcqTimes=[1000 * time for time in SLICE_TIMES],
    )
    block.add_new(0x10, "OB", header)
    block.add_new(0x20, "OB", protocol)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian if syntax.is_compressed else syntax
    if syntax.is_compressed:
        dataset.compress(syntax)
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def nifti(number, data=None):
    return nib.Nifti1Image(voxels(number) if data is None else data, np.eye(4)).to_bytes()


def put(folder, number, kind="dcm", **options):
    """Write one volume and return its path."""
    path = folder / f"s{options.get('series', 7)}-{number}.{kind}"
    path.write_bytes({"dcm": mosaic, "nii": nifti}[kind](number, **options))
    return path


def assert_frames(frames, numbers, origin=1):
    """Check that the frames are exactly the files with these numbers."""
    frames = list(frames)
    assert [frame.volume for frame in frames] == [number - origin for number in numbers]
    for frame, number in zip(frames, numbers, strict=True):
        np.testing.assert_array_equal(frame.data, voxels(number))
