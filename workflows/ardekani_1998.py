"""Ardekani and Kanno (1998), Figure 1: t maps depend on the delay, and the F map needs none.

Usage: python ardekani_1998.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np

from nipype_rtstats.interfaces import Simulate
from nipype_rtstats.workflows import init_ardekani_wf

out = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
out.mkdir(parents=True)

# Five slices of 128 x 128 every 3 s; ten cycles of ten frames.
experiment = {"shape": "128x128x5", "voxel_size": 2, "tr": 3, "frames": 100, "block": 15}
scan = Simulate(**experiment, conditions="flex", ar=0, effect=1).run(cwd=out).outputs

results = out / "results"
workflow = init_ardekani_wf(out_dir=results, events=scan.events)
workflow.base_dir = out / "work"
workflow.inputs.inputnode.bold = scan.bold
workflow.run()

maps = {f"t, delay {d} s": f"ttest/contrast-flexDelay{d}" for d in (0, 3, 6, 9, 12)}
maps["F, M = 6"] = "subspace/contrast-flex"
figure, panels = plt.subplots(2, 3, figsize=(9, 6.5), layout="constrained")
for panel, (title, stem) in zip(panels.flat, maps.items(), strict=True):
    z = nib.load(results / f"{stem}_stat-z_desc-thresh_statmap.nii.gz").dataobj[:, :, 2]
    panel.imshow(nib.load(scan.bold).dataobj[:, :, 2, 0].T, "gray", origin="lower", vmax=2200)
    panel.imshow(np.where(z, z, np.nan).T, "autumn", origin="lower", vmin=2, vmax=6)
    panel.set(title=title, xticks=[], yticks=[])
figure.suptitle("Voxels with p < 0.01")
figure.savefig(out / "figure.png")
