"""Friston et al. (1994), Figures 3, 6 and 9: SPM{z}, and checks on its response function.

Usage: python friston_1994.py OUT
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel as nib
import numpy as np
from scipy import stats

from nipype_rtstats.interfaces import Simulate
from nipype_rtstats.workflows import init_friston_wf

out = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
out.mkdir(parents=True)

# 36 x 60 voxels every 3 s; three cycles of 20 scans; noise as smooth as in the paper.
experiment = {"shape": "36x60x1", "voxel_size": 1.25, "tr": 3, "frames": 60, "block": 30}
noise = {"ar": 0, "drift": 0, "spatial_sigma": 1.4, "temporal_sigma": 0.92}
task = {"conditions": "light", "hrf": "poisson:7.69", "effect": 4}
scan = Simulate(**experiment, **noise, **task).run(cwd=out).outputs

results = out / "results"
workflow = init_friston_wf(out_dir=results, events=scan.events, mask=scan.head)
workflow.base_dir = out / "work"
workflow.inputs.inputnode.bold = scan.bold
nodes = {node.name: node for node in workflow.run()}
detected = nodes["detect"].result.outputs

z, cutoff = nib.load(detected.z_maps[0]).get_fdata()[:, :, 0], detected.cutoffs[0]
figure, ((image, spread), (response, sweep)) = plt.subplots(
    2, 2, figsize=(9, 8), layout="constrained"
)
image.imshow(z.T, "gray", origin="lower")
image.contour(z.T, [cutoff], colors="orange")
image.set(title=f"SPM{{z}}, outlined at u = {cutoff:.2f}", xticks=[], yticks=[])
_, edges, _ = spread.hist(z[z != 0], 40, density=True, color="silver")
spread.plot(edges, stats.norm.pdf(edges), "k")
spread.axvline(cutoff, color="orange")
spread.set(title="z against the null distribution", xlabel="z")
time, estimate = np.loadtxt(results / "diagnostics/response.tsv", skiprows=1).T
response.plot(time, estimate / estimate.sum() / 3, "o", label="deconvolved")
response.plot(stats.poisson.pmf(range(28), 7.69), "k", label="Poisson, 7.69 s")
response.set(title="Response of the first eigenimage", xlabel="Seconds")
response.legend()
sweep.plot(*np.loadtxt(results / "diagnostics/exceedance.tsv", skiprows=1).T, "k")
sweep.set(title="Share of voxels with p < 0.001", xlabel="Lambda (s)")
figure.savefig(out / "figure.png")
