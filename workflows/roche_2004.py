"""Roche et al. (2004), Figure 2: an event-related contrast after 40, 70 and 100 scans.

Usage: python roche_2004.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np

from nipype_rtstats.interfaces import Simulate
from nipype_rtstats.realtime import Runner
from nipype_rtstats.workflows import init_roche_wf

out = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
out.mkdir(parents=True)

# 64 x 64 x 26 voxels every 3 s; a hundred events in eleven conditions.
experiment = {"shape": "64x64x26", "voxel_size": 3.75, "tr": 3, "frames": 100, "trials": 100}
conditions = ["visual", *"abcd", "auditory", *"efghi"]
scan = Simulate(**experiment, conditions=conditions, effect=12).run(cwd=out).outputs

options = {"events": scan.events, "contrast": "sentences=visual-auditory", "z_fwhm": 5}
workflow = init_roche_wf(out_dir=out / "results", **options)
workflow.base_dir = out / "work"
workflow.inputs.inputnode.bold = scan.bold
workflow.run()

runner = Runner(method="rkf", threshold="uncorrected:0.001", **options)
maps = {r.volume + 1: r.maps for r in runner.run(scan.bold) if r.volume + 1 in (40, 70, 100)}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")
for panel, n in zip(panels, maps, strict=True):
    z = maps[n]["sentences"].thresholded[:, :, 13]
    panel.imshow(nib.load(scan.bold).dataobj[:, :, 13, 0].T, "gray", origin="lower", vmax=2200)
    panel.imshow(np.where(z, z, np.nan).T, "coolwarm", origin="lower", vmin=-5, vmax=5)
    panel.set(title=f"{n} scans", xticks=[], yticks=[])
figure.suptitle("Visual (red) against auditory (blue), p < 0.001")
figure.savefig(out / "figure.png")
