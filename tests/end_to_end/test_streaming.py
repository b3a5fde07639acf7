"""One scan over a socket: when its guidance comes, and how the server takes trouble."""

import struct

import pytest

from tests.support.product import CLOSE, Server, assert_same_pixels, client_config, nrmse, recon, simit, text_message
from tests.support.rawdata import RawScan, readout_message

IMAGE, TEXT = 1022, 5


@pytest.mark.parametrize(
    "switches",
    [{}, {"end_flags": "none"}, {"end_flags": "none", "acceleration": 2, "calibration": "unflagged"}],
    ids=["flagged", "complete by count", "only a pause tells"],
)
def test_a_client_that_waits_after_the_first_contrast_gets_its_guidance(server, tmp_path, switches):
    scan = RawScan(echoes=2, contrasts_in_turn=True, noise="none", **switches)
    header, *readouts = scan.messages()
    half = len(readouts) // 2
    with server.connect() as peer:
        peer.socket.sendall(b"".join([client_config(), header, *readouts[:half]]))
        assert peer.next() == IMAGE
        assert nrmse(scan.truth(), peer.answer.guidance[0].pixels) < 0.06
        answer = peer.play(b"".join([*readouts[half:], CLOSE]))
    offline = recon(tmp_path, scan)
    assert answer.kinds == [IMAGE] * 4 + [4]
    assert_same_pixels(answer.guidance + answer.joint, offline.guidance + offline.joint)


def test_lines_that_come_late_are_used_and_the_guidance_is_sent_again(server, tmp_path):
    scan = RawScan(noise_std=0.05)
    late = scan.but(seed=1).acquisitions[8:]
    with server.connect() as peer:
        peer.socket.sendall(b"".join(scan.messages()))
        assert peer.next() == IMAGE
        answer = peer.play(b"".join([*map(readout_message, late), CLOSE]))
    first, second = answer.guidance
    assert (first.head.image_series_index, first.head.image_index) == (
        second.head.image_series_index,
        second.head.image_index,
    )
    assert nrmse(scan.truth(), second.pixels) < 0.9 * nrmse(scan.truth(), first.pixels)
    scan.acquisitions.extend(late)
    assert_same_pixels(recon(tmp_path, scan).guidance, [second])


def test_guidance_is_delivered_when_the_joint_stage_fails(server):
    answer = server.send(RawScan(), contrast_weights="1, 2")
    assert answer.kinds == [IMAGE, TEXT, 4]
    assert "contrast_weights" in answer.error


def test_settings_for_another_program_are_reported_in_the_images(server):
    assert "another program were ignored" in server.send(RawScan(), example=42).joint[0].notes


def test_the_server_listens_on_loopback_only(server):
    assert server.banner.startswith("listening on 127.0.0.1:")


@pytest.fixture(scope="module")
def strict_server(tmp_path_factory):
    limits = {"CONNECTIONS": 2, "BUFFERED_BYTES": 200_000, "CONTRASTS": 2, "COILS": 4, "MESSAGE_BYTES": 10_000}
    environment = {f"SIMIT_MAX_{name}": str(value) for name, value in limits.items()}
    with Server(tmp_path_factory.mktemp("strict"), **environment) as running:
        yield running


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        (struct.pack("<HI", 3, 2**32 - 1), "HEADER_BYTES"),
        (RawScan(noise="none", columns=400).stream(), "MESSAGE_BYTES"),
        (RawScan(slices=5).stream(), "BUFFERED_BYTES"),
        (RawScan(echoes=3).stream(), "CONTRASTS"),
        (RawScan(coils=5).stream(), "COILS"),
        (RawScan(coils=5, states_coils=False).stream(), "COILS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit(strict_server, content, variable):
    answer = strict_server.play(content, hang_up=True)
    assert answer.kinds == [TEXT, 4]
    assert f"SIMIT_MAX_{variable}" in answer.error


def test_one_connection_too_many(strict_server):
    query = struct.pack("<HQQQ", 6, 0, 1, 0)
    with strict_server.connect() as first, strict_server.connect() as second:
        for peer in (first, second):
            peer.socket.sendall(query)
            assert peer.next() == 7
        assert "busy" in strict_server.play(client_config() + CLOSE, hang_up=True).error
        assert simit("health", "--port", strict_server.port).status == 0
        assert first.play(CLOSE).kinds == second.play(CLOSE).kinds == [7, 4]
    assert strict_server.play(query + CLOSE).kinds == [7, 4]


def test_a_silent_client_is_dropped(tmp_path):
    with Server(tmp_path, SIMIT_MAX_IDLE_SECONDS="0.3") as impatient:
        assert "SIMIT_MAX_IDLE_SECONDS" in impatient.play(text_message(3, RawScan().header)).error
