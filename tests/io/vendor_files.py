"""Synthetic files with the habits of single vendors, and the voxels of `synthetic.voxels`."""

import gzip
import io

import numpy as np
import pydicom

from tests.io.exports import one_slice
from tests.io.synthetic import PATIENT, SHAPE, voxels

DV28 = ["28", "LX", "MR Software release:DV28.0_R02_1947.a"]


def edited(content, edit):
    """A DICOM file's bytes after `edit` has changed its data set."""
    dataset, buffer = pydicom.dcmread(io.BytesIO(content)), io.BytesIO()
    edit(dataset)
    dataset.save_as(buffer)
    return buffer.getvalue()


def move_private_blocks(dataset, block):
    """Give each group's private creators the blocks from `block` downwards, at any depth."""
    moved = [element for element in dataset if element.tag.is_private]
    for element in dataset:
        if element.VR == "SQ":
            for item in element.value:
                move_private_blocks(item, block)
    for element in moved:
        del dataset[element.tag]
    for element in sorted(moved, key=lambda element: not element.tag.is_private_creator):
        group, number = element.tag.group, element.tag.element
        if element.tag.is_private_creator:
            number = block - (number - 0x10)
        else:
            number = (block - ((number >> 8) - 0x10)) << 8 | number & 0xFF
        dataset.add_new((group, number), element.VR, element.value)


def ge_slice(number, k, data, *, sequence="epiRT", protocol=None, private=(), **elements):
    """A GE slice. `private` maps (group, element) to (VR, value); `protocol` is its text block."""
    creators = {0x19: "GEMS_ACQU_01", 0x21: "GEMS_RELA_01", 0x25: "GEMS_SERS_01"}
    creators[0x43] = "GEMS_PARM_01"
    text = "".join(f'{key} "{value}"\n' for key, value in (protocol or {}).items())
    block = gzip.compress(text.encode(), mtime=0)
    values = {
        (0x19, 0x9C): ("LO", sequence),
        (0x19, 0x9E): ("LO", "EPI"),
        (0x21, 0x4F): ("SS", data.shape[2]),
        (0x25, 0x1B): ("OB", len(block).to_bytes(4, "little") + block + bytes(len(block) % 2)),
        **dict(private),
    }

    def add(dataset):
        for (group, element), (vr, value) in values.items():
            dataset.private_block(group, creators[group], create=True).add_new(element, vr, value)

    defaults = {
        "Manufacturer": "GE MEDICAL SYSTEMS",
        "Modality": "MR",
        "SoftwareVersions": DV28,
        "MRAcquisitionType": "2D",
        "InstanceNumber": (number - 1) * data.shape[2] + k + 1,
    }
    return edited(one_slice("plain", number, k, data, **defaults | elements), add)


def write_par(path, dynamics, *, kinds=(0,), tr="1500.000", mode="MS", acquisition=4, step=1.5):
    """Write a PAR/REC pair, slice by slice. Image type t of dynamic d has `voxels(d + 100 t)`."""
    lines = [
        "# === DATA DESCRIPTION FILE ======",
        f".    Patient name                       :   {PATIENT}",
        ".    Protocol name                      :   task",
        f".    Acquisition nr                     :   {acquisition}",
        f".    Max. number of slices/locations    :   {SHAPE[2]}",
        f".    Scan mode                          :   {mode}",
        f".    Repetition time [ms]               :   {tr}",
        ".    Angulation midslice(ap,fh,rl)[degr]:   5 -10 15",
        ".    Off Centre midslice(ap,fh,rl) [mm] :   1 2 3",
    ]
    planes = []
    for k in range(SHAPE[2]):
        for kind in kinds:
            for dynamic in dynamics:
                slope, intercept = 1 / (1 + (k + dynamic) % 4), -k
                row = [k + 1, 1, dynamic, 1, kind, 2, len(planes), 16, 100, *SHAPE[:2]]
                row += [intercept, slope, 1, 0, 0, 0, 0, 0, 0, 4 * k, 0, 3, 1, 0, 1, 0, 2, 2, 3]
                row += [30, step * (dynamic - 1)]
                lines.append(" ".join(map(str, row + [0] * 17)))
                plane = (voxels(dynamic + 100 * kind)[..., k] - intercept) / slope
                planes.append(np.rint(plane.T))
    lines.append("# === END OF DATA DESCRIPTION FILE ======")
    path.write_bytes("\r\n".join(lines).encode())
    rec = path.with_suffix(".REC" if path.suffix.isupper() else ".rec")
    rec.write_bytes(np.array(planes, "<u2").tobytes())
    return path, rec


def write_brik(stem, numbers, *, order="<", zipped=False, **attributes):
    """Write a BRIK/HEAD pair whose volumes have their own factors. None leaves an attribute out."""
    factors = [(0, 0.5, 0.25)[number % 3] for number in numbers]
    attributes = {
        "HISTORY_NOTE": f"{PATIENT}\ntype = float-attribute\nname = DELTA\ncount = 1\n 9",
        "DATASET_RANK": [3, len(numbers)],
        "DATASET_DIMENSIONS": list(SHAPE),
        "SCENE_DATA": [0, 2, 0],
        "ORIENT_SPECIFIC": [3, 5, 1],
        "ORIGIN": [-10.0, 20.0, 30.0],
        "DELTA": [2.0, -3.0, -4.0],
        "TAXIS_NUMS": [len(numbers), SHAPE[2], 77001],
        "TAXIS_FLOATS": [0.0, 1500.0, 0.0],
        "TAXIS_OFFSETS": [0.0, 900.0, 300.0, 1200.0, 600.0],
        "BRICK_TYPES": [1] * len(numbers),
        "BRICK_FLOAT_FACS": [float(factor) for factor in factors],
        "BYTEORDER_STRING": "LSB_FIRST" if order == "<" else "MSB_FIRST",
        **attributes,
    }
    text = ""
    for name, value in attributes.items():
        if isinstance(value, str):
            kind, count, body = "string", len(value) + 1, f"'{value}~"
        elif value is not None:
            kind = "float" if isinstance(value[0], float) else "integer"
            count, body = len(value), " ".join(map(str, value))
        else:
            continue
        text += f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{body}\n"
    stored = [voxels(n).T / (factor or 1) for n, factor in zip(numbers, factors, strict=True)]
    content = np.array(stored, f"{order}i2").tobytes()
    head = stem.with_name(f"{stem.name}+orig.HEAD")
    brik = head.with_suffix(".BRIK.gz" if zipped else ".BRIK")
    head.write_bytes(text.encode())
    brik.write_bytes(gzip.compress(content) if zipped else content)
    return head, brik
