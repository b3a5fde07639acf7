import os
import re
import subprocess

import matplotlib.image

from tests.support.product import SIMIT, read_images


def test_demo(tmp_path):
    environment = os.environ | {"SIMIT_STORE": str(tmp_path / "store")}
    result = subprocess.run([*SIMIT, "demo"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    scores = [[float(score) for score in re.findall(r"([\d.]+) dB", line)] for line in result.stdout.splitlines()[-3:]]
    assert all(zero_filled + 3 < guidance < joint for zero_filled, guidance, joint in scores)
    images = read_images(tmp_path / "simit-demo" / "images.h5")
    assert sorted(image.head.image_series_index for image in images) == [1, 2, 3, 1001, 1002, 1003]
    assert matplotlib.image.imread(tmp_path / "simit-demo" / "demo.png").std() > 0.1
    assert [path.name for path in tmp_path.iterdir()] == ["simit-demo"]
