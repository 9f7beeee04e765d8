"""A lopsided phantom, and a client that asks what the page asks."""

import http.client
import itertools
import json
from urllib.parse import urlsplit

import nibabel as nib
import numpy as np

from nipype_rtstats.design import Design, Event
from nipype_rtstats.realtime import Runner

AXIS_ORDERS = [
    "".join(order)
    for sides in itertools.product("RL", "AP", "SI")
    for order in itertools.permutations(sides)
]
SHAPE, SPOT = (12, 10, 8), (2, 7, 5)
AFFINE = np.array([[3, 0, 0, -18], [0, 4, 0, -20], [0, 0, 5, -20], [0, 0, 0, 1.0]])
EVENTS = [(10, 12, "tap"), (40, 12, "tap")]


def phantom(order="RAS", crop=np.s_[:]):
    """Return 40 frames and their affine. One voxel responds: left, anterior and superior."""
    design = Design.from_events([Event(*event) for event in EVENTS], 2.0)
    data = np.random.default_rng(1).normal(1000, 2, (*SHAPE, 40))
    data[SPOT] += 40 * design.rows(np.arange(40))[:, design.names.index("tap")]
    image = nib.Nifti1Image(data, AFFINE).slicer[crop]
    turn = nib.orientations.ornt_transform(*map(nib.orientations.axcodes2ornt, ("RAS", order)))
    image = image.as_reoriented(turn)
    return list(np.moveaxis(image.get_fdata(), 3, 0)), image.affine


def live_runner(affine=AFFINE, **options):
    defaults = {"events": EVENTS, "tr": 2, "mask": "all", "threshold": "bonferroni:0.0001"}
    return Runner(affine=affine, dashboard=True, report=False, **defaults | options)


def push(runner, frames):
    return [runner.push(frame) for frame in frames][-1]


def connect(url):
    return http.client.HTTPConnection(urlsplit(url).netloc, timeout=20)


def ask(url, path, method="GET", **headers):
    """Return a response's status, headers and body."""
    connection = connect(url)
    try:
        connection.request(method, "/" + path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def get_json(url, path):
    return json.loads(ask(url, path)[2])


def decode_map(content):
    """Return the cutoff, z and the verdicts."""
    count = (len(content) - 16) // 5
    z, passes = np.frombuffer(content, "<f4", count, 16), np.frombuffer(content[-count:], bool)
    return np.frombuffer(content, "<f8", 1)[0], z, passes
