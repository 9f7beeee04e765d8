"""Rowe, Figure 7: what the complex test finds beside the magnitude-only test.

Usage: python rowe_complex.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
from matplotlib.colors import ListedColormap

from nipype_rtstats.interfaces import Simulate
from nipype_rtstats.workflows import init_rowe_wf

# One 128 x 128 slice every second; 16 s of rest, then eight cycles of 16 s on and 16 s off.
experiment = {"shape": "128x128x1", "voxel_size": 1.5625, "tr": 1, "frames": 272, "block": 16}
task = {"conditions": "tap", "hrf": "square:0", "effect": 0.45, "ar": 0}
model = {"hrf": "square:0", "drift_order": 1, "discard": 3, "report": False}
colours = ListedColormap(["black", "#e69f00", "#56b4e9", "white"])

out = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
figure, panels = plt.subplots(1, 2, figsize=(9, 5.2), layout="constrained")
for panel, snr in zip(panels, (1, 30), strict=True):
    folder = out / f"snr-{snr}"
    folder.mkdir(parents=True)
    scan = Simulate(**experiment, **task, snr=snr).run(cwd=folder).outputs
    files = {"events": scan.events, "phase": scan.phase, "mask": scan.head}
    workflow = init_rowe_wf(out_dir=folder / "results", **files, **model)
    workflow.base_dir = folder / "work"
    workflow.inputs.inputnode.bold = scan.bold
    workflow.run()

    found = nib.load(folder / "results/comparisons/contrast-tap_comparison.nii.gz").dataobj[:, :, 0]
    panel.imshow(found.T, colours, origin="lower", vmin=0, vmax=3, interpolation="nearest")
    panel.contour(nib.load(scan.head).dataobj[:, :, 0].T, [0.5], colors="gray")
    counts = (found % 2 == 1).sum(), (found > 1).sum()
    panel.set(title=f"SNR {snr}: complex {counts[0]}, magnitude {counts[1]}", xticks=[], yticks=[])
figure.suptitle("Active at 5% FDR: complex only (orange), magnitude only (blue), both (white)")
figure.savefig(out / "figure.png")
