"""Cox et al. (1995), Figure 3: activation emerges while the images come in.

Usage: python cox_1995.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np

from nipype_rtstats.interfaces import Simulate
from nipype_rtstats.realtime import Runner
from nipype_rtstats.workflows import init_cox_wf

out = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
(out / "null").mkdir(parents=True)

# One 64 x 64 slice every 2 s; five cycles of rest and tapping, 20 s each.
experiment = {"shape": "64x64x1", "voxel_size": 3.75, "tr": 2, "frames": 100, "block": 20}
scan = Simulate(**experiment, conditions="tap").run(cwd=out).outputs
null = Simulate(**experiment, effect=0, seed=1).run(cwd=out / "null").outputs

workflow = init_cox_wf(out_dir=out / "results", events=scan.events, null_run=True)
workflow.base_dir = out / "work"
workflow.inputs.inputnode.bold = scan.bold
workflow.inputs.inputnode.null_bold = null.bold
workflow.run()

runner = Runner(method="correlation", events=scan.events, threshold="rho:0.45")
maps = {result.volume + 1: result.maps.get("tap") for result in runner.run(scan.bold)}
figure, panels = plt.subplots(2, 3, figsize=(9, 6.5), layout="constrained")
for panel, m in zip(panels.flat, (15, 25, 35, 50, 75, 100), strict=True):
    amplitude = np.where(maps[m].thresholded > 0, maps[m].volume("effect"), np.nan)
    panel.imshow(nib.load(scan.bold).dataobj[:, :, 0, 0].T, "gray", origin="lower", vmax=2200)
    panel.imshow(amplitude[:, :, 0].T, "autumn", origin="lower", vmin=0, vmax=60)
    panel.set(title=f"m = {m}", xticks=[], yticks=[])
figure.suptitle("Amplitude where the correlation is at least 0.45, after m images")
figure.savefig(out / "figure.png")
