"""Bad input gives one line that names the cause, within 2 GiB of memory, and the server goes on."""

import re
import subprocess

import numpy as np
import pytest

from tests.support.product import CLOSE, SIMIT, Server, limited
from tests.support.rawdata import RawScan, edited, write_hdf5

SCAN = RawScan()
CAPPED = limited("RLIMIT_AS", 2 << 30)


def spoil(readout):
    if readout.idx.kspace_encode_step_1 == 9:
        readout.data[1, 3] = np.nan


def stray(readout):
    if readout.idx.kspace_encode_step_1 == 9:
        readout.idx.kspace_encode_step_1 = 5000


STREAMS = {
    "truncated": (SCAN.stream()[:-3000], "truncated"),
    "NaN": (edited(SCAN, spoil).stream(), "line 9 of slice 0, echo 0, holds NaN"),
    "empty": (SCAN.messages()[0] + CLOSE, "the scan is empty"),
    "wrong type": (b"GET / HTTP/1.1\r\n\r\n", "not (an ISMRMRD file|MRD)"),
    "counter": (edited(SCAN, stray).stream(), "line counter 5000 lies outside"),
    "enormous": (edited(SCAN, header=("<y>32</y>", "<y>60000</y>")).stream(), "60000, past the limit"),
    "enormous volume": (edited(SCAN.but(partitions=2), header=(">32<", ">8000<")).stream(), "do not fit|outside"),
}


def assert_one_line(path, pattern):
    output = path.with_name("out.h5")
    result = subprocess.run([*CAPPED, *SIMIT, "recon", path, "-o", output], capture_output=True, text=True)
    assert (result.returncode, result.stdout, output.exists()) == (1, "", False)
    assert re.fullmatch(f"simit: error: .*({pattern}).*\n", result.stderr)


@pytest.mark.parametrize(("content", "pattern"), STREAMS.values(), ids=STREAMS)
def test_command(tmp_path, content, pattern):
    (tmp_path / "scan").write_bytes(content)
    assert_one_line(tmp_path / "scan", pattern)


def test_bad_hdf5_files(tmp_path):
    whole = SCAN.write(tmp_path / "whole.h5").read_bytes()
    (tmp_path / "cut.h5").write_bytes(whole[: len(whole) // 2])
    assert_one_line(tmp_path / "cut.h5", "truncated")
    assert_one_line(write_hdf5(tmp_path / "none.h5", SCAN.header, []), "the scan is empty")
    assert_one_line(SCAN.but(noise="only").write(tmp_path / "noise.h5"), "only a noise")


def test_server(tmp_path):
    with Server(tmp_path, launcher=CAPPED) as server:
        for content, pattern in STREAMS.values():
            answer = server.play(content, hang_up=True)
            assert answer.kinds == [5, 4]
            assert re.fullmatch(f"ERROR simit: .*({pattern}).*", answer.error)
        assert len(server.send(SCAN).joint) == 1
    assert "Traceback" not in server.log.read_text()
