"""Synthetic exports of every kind, with the voxels of `synthetic.voxels`."""

import io

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate

from tests.io.synthetic import (
    FIRST_VOXEL,
    PATIENT,
    SHAPE,
    SLICE_TIMES,
    SPACING,
    mosaic,
    nifti,
    voxels,
)

SLICED = ["ge", "philips", "siemens", "plain"]
DICOM = ["mosaic", "enhanced", *SLICED]
KINDS = [*DICOM, "nifti"]
N_VOLUMES = 20  # As prescribed; tests stop the scan early.
ENCODERS = {
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=16),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(
        a, codecformat="j2k", reversible=True
    ),
}


def item(**elements):
    dataset = Dataset()
    dataset.update(elements)
    return dataset


def geometry(k, axes):
    across, down, normal = np.array(axes, dtype=float)
    return {
        "ImagePositionPatient": (FIRST_VOXEL + k * SPACING[2] * normal).round(6).tolist(),
        "ImageOrientationPatient": np.r_[across, down].round(9).tolist(),
        # The thickness is not the spacing.
        "PixelSpacing": [SPACING[1], SPACING[0]],
        "SliceThickness": 1,
    }


def clock(number, k):
    """A time of day that passes midnight within the first volume."""
    seconds = (86399.5 + 1.5 * (number - 1) + SLICE_TIMES[k]) % 86400
    return f"{seconds // 3600:02.0f}{seconds // 60 % 60:02.0f}{seconds % 60:09.6f}"


def encode(dataset, planes, series, syntax=uid.ExplicitVRLittleEndian, fragments=1, **elements):
    """Finish a data set and return the file's bytes."""
    stored = np.ascontiguousarray([plane[:, ::-1].T for plane in planes], np.uint16)
    dataset.update(
        {
            "SOPInstanceUID": "1.2.3",
            "PatientName": PATIENT,
            "SeriesInstanceUID": f"1.2.840.99.{series}",
            "SeriesNumber": series,
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "Rows": stored.shape[1],
            "Columns": stored.shape[2],
            "BitsAllocated": 16,
            "BitsStored": 16,
            "PixelRepresentation": 0,
            "PixelData": stored.astype("<u2" if syntax.is_little_endian else ">u2").tobytes(),
            **elements,
        }
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    if syntax in ENCODERS:
        streams = [bytes(ENCODERS[syntax](plane)) for plane in stored]
        dataset.PixelData = encapsulate(streams, fragments, has_bot=fragments == 3)
        dataset["PixelData"].VR = "OB"
    elif syntax == uid.RLELossless:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        dataset.compress(syntax)
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def one_slice(kind, number, k, data, *, series=7, axes=None, phase=False, **options):
    dataset = item(
        SOPClassUID=uid.MRImageStorage,
        ImageType=["ORIGINAL", "PRIMARY", "P" if phase and kind != "ge" else "M"],
        ScanningSequence="GR" if kind == "philips" else "EP",
        RepetitionTime=1500,
        AcquisitionNumber=1,
        InstanceNumber=(number - 1) * SHAPE[2] + k + 1,
        **geometry(k, np.eye(3) if axes is None else axes),
    )
    if kind == "ge":
        dataset.Manufacturer, dataset.TriggerTime = "GE MEDICAL SYSTEMS", 1000 * SLICE_TIMES[k]
        dataset.private_block(0x21, "GEMS_RELA_01", create=True).add_new(0x4F, "SS", SHAPE[2])
        dataset.private_block(0x43, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", int(phase))
    elif kind == "philips":
        dataset.Manufacturer, dataset.AcquisitionTime = "Philips", "120000.25"
        dataset.InstanceNumber = k * N_VOLUMES + number
        dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = number, N_VOLUMES
        block = dataset.private_block(0x2001, "Philips Imaging DD 001", create=True)
        block.add_new(0x18, "SL", SHAPE[2])
    elif kind == "siemens":
        dataset.Manufacturer, dataset.AcquisitionTime = "SIEMENS", clock(number, k)
        dataset.AcquisitionNumber, dataset.InstanceNumber = number, k + 1
        block = dataset.private_block(0x29, "SIEMENS CSA HEADER", create=True)
        block.add_new(0x20, "OB", b"sSliceArray.lSize\t = \t5\n")
    return encode(dataset, [data[..., k]], series, **options)


def enhanced(frames, *, series=7, axes=None, slopes=False, indexed=True, **options):
    """An enhanced file of (volume number, slice, is phase, volume's voxels) frames."""
    groups, planes = [], []
    for number, k, phase, data in frames:
        place = geometry(k, np.eye(3) if axes is None else axes)
        slope = 1 / (1 + k % 3) if slopes else 1
        content = item(FrameAcquisitionDateTime="20240101" + clock(number, k))
        if indexed:
            content.TemporalPositionIndex = number
        group = item(
            FrameContentSequence=[content],
            PlanePositionSequence=[item(ImagePositionPatient=place["ImagePositionPatient"])],
            MRImageFrameTypeSequence=[
                item(ComplexImageComponent="PHASE" if phase else "MAGNITUDE")
            ],
            PixelValueTransformationSequence=[item(RescaleSlope=f"{slope:.12g}")],
        )
        group["FrameContentSequence"].is_undefined_length = True
        content.is_undefined_length_sequence_item = True
        groups.append(group)
        planes.append(np.rint(data[..., k] / slope))
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=place["ImageOrientationPatient"])],
        PixelMeasuresSequence=[item(PixelSpacing=place["PixelSpacing"], SliceThickness=1)],
        MRTimingAndRelatedParametersSequence=[item(RepetitionTime=1500)],
    )
    dataset = item(
        SOPClassUID=uid.EnhancedMRImageStorage,
        ImageType=["ORIGINAL", "PRIMARY", "FMRI", "NONE"],
        InstanceNumber=frames[0][0],
        NumberOfFrames=len(frames),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=groups,
    )
    return encode(dataset, planes, series, **options)


def files(kind, number, data=None, *, series=7, phase=False, **options):
    """A volume's files by name. Like a scanner's, the names give the patient away."""
    data = voxels(number) if data is None else data
    stem, slices = f"Doe_s{series}{'_phase' * phase}", range(data.shape[2])
    if kind == "nifti":
        return {f"{stem}-{number - 1}.nii": nifti(number, data)}
    if kind == "mosaic":
        types = ["ORIGINAL", "PRIMARY", "P" if phase else "M", "MOSAIC"]
        content = mosaic(number, series=series, data=data, ImageType=types, **options)
        return {f"{stem}-{number}": content}
    if kind == "enhanced":
        frames = [(number, k, phase, data) for k in slices]
        return {f"{stem}-{number}": enhanced(frames, series=series, **options)}
    return {
        f"{stem}-{number}-{k}": one_slice(
            kind, number, k, data, series=series, phase=phase, **options
        )
        for k in slices
    }


def export(folder, kind, numbers, data=None, **options):
    """Write volumes; return the paths of each by number. `data` maps a number to its voxels."""
    folder.mkdir(exist_ok=True)
    paths = {}
    for number in numbers:
        contents = files(kind, number, data and data(number), **options)
        paths[number] = [folder / name for name in contents]
        for name, content in contents.items():
            (folder / name).write_bytes(content)
    return paths
