import socket

import numpy as np
import pytest
from afniRTI import ReceiverInterface
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats.preprocess.rigid import motion_matrix
from nipype_rtstats.realtime import Runner
from nipype_rtstats.realtime.afni import FeedbackLink
from nipype_rtstats.realtime.afni.feedback import afni_motion
from nipype_rtstats.settings.phantom import PhantomSettings
from nipype_rtstats.simulate.phantom import write_phantom

STILL = [0.0] * 6


@pytest.fixture
def pair():
    """afniRTI's receiver on a socket of ours, since its own would listen on every interface."""
    receiver = ReceiverInterface()
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(10)
        receiver.RTI.server_sock = server
        link = FeedbackLink(f"afni://127.0.0.1:{server.getsockname()[1]}")
        yield link, receiver, server
        link.close()
        receiver.close_data_ports()


def hear_run(receiver):
    heard = []
    receiver.compute_TR_data = lambda *message: heard.append(message) or [1]
    receiver.process_one_run()
    return heard


@pytest.mark.parametrize("values", [[], [1.5, -2, 1000]])
def test_afnirti_gets_motion_and_regions(pair, values):
    link, receiver, server = pair
    server.listen()
    for motion in np.diag([1, 2, 3, *np.radians([4, 5, 6])]):
        link.send(motion, values)
    link.close()
    motions, regions = zip(*hear_run(receiver), strict=True)
    expected = [
        [0, 1, 0, 0, 0, 0],  # A head that moved right is put back leftwards.
        [0, 0, 2, 0, 0, 0],
        [-3, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 4, 0],
        [0, 0, 0, 0, 0, 5],
        [0, 0, 0, -6, 0, 0],
    ]
    np.testing.assert_allclose(motions, expected, atol=1e-6)
    assert list(regions) == [values or None] * 6


def test_the_reported_motion_undoes_the_movement(rng):
    motion, points = rng.normal(size=6) * [5, 5, 5, 0.3, 0.3, 0.3], rng.normal(size=(9, 3)) * 50
    matrix, lps = motion_matrix(motion, np.zeros(3)), [-1, -1, 1]
    moved = points @ matrix[:3, :3].T + matrix[:3, 3]
    superior, left, posterior, *angles = afni_motion(motion)
    turned = Rotation.from_euler("zxy", angles, degrees=True).apply(moved * lps)
    np.testing.assert_allclose(np.add(turned, [left, posterior, superior]), points * lps)


def test_motion_is_never_mistaken_for_the_goodbye(pair):
    link, receiver, server = pair
    server.listen()
    shift = float(np.frombuffer(bytes.fromhex("deadde3f"), "<f4")[0])
    link.send([0, 0, -shift, 0, 0, 0], [])
    link.close()
    assert hear_run(receiver)[0][0][0] == pytest.approx(shift, rel=1e-4)


def test_failures_are_raised_and_a_later_send_reconnects(pair):
    link, receiver, server = pair
    with pytest.raises(OSError, match=r"refused|timed out"):
        link.send(STILL, [1])
    server.listen()
    link.send(STILL, [2])
    server.accept()[0].close()
    with pytest.raises(ConnectionError):
        list(map(link.send, [STILL] * 1000, [[3]] * 1000))
    link.send(STILL, [4])
    link.close()
    assert hear_run(receiver) == [(STILL, [4])]


def test_bad_messages(pair):
    link, _, server = pair
    server.listen()
    link.send(STILL, [1])
    with pytest.raises(InputError, match="same regions"):
        link.send(STILL, [1, 2])
    with pytest.raises(InputError, match="six finite"):
        link.send([np.nan] * 6, [1])


def test_afnirti_follows_a_stream(pair, tmp_path):
    _, receiver, server = pair
    server.listen()
    scan = write_phantom(tmp_path, PhantomSettings(shape="20x22x10", frames=12, block=4, motion=1))
    address = f"afni://127.0.0.1:{server.getsockname()[1]}"
    results = list(Runner(realign=True, roi=scan["truth"], send=address).run(scan["bold"]))
    motions, regions = zip(*hear_run(receiver), strict=True)
    means = [[region.mean for region in result.regions.values()] for result in results]
    np.testing.assert_allclose(regions, means, rtol=1e-6)
    x, y, z, pitch, roll, yaw = np.transpose([result.motion for result in results])
    expected = np.column_stack([-z, x, y, *np.degrees([-yaw, pitch, roll])])
    np.testing.assert_allclose(motions, expected, atol=0.05)  # equal to first order
