"""`simit install` and `simit doctor`."""

import os
import sys
from importlib import metadata
from pathlib import Path

import pytest

import recon_core.compute.jit
from gadgets.site import checks
from tests.support.product import CHAINS, simit


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A Gadgetron home, found through its program on the path."""
    (tmp_path / "share/gadgetron/config").mkdir(parents=True)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/gadgetron").touch(0o755)
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path / "bin"), str(Path(sys.executable).parent)]))
    return tmp_path


def failures(answer):
    return [line.split()[1] for line in answer.printed.splitlines() if line.startswith("FAILED")]


def test_an_installation_passes_the_doctor_and_leaves_nothing_in_the_store(home, server):
    before = simit("doctor")
    assert (before.status, failures(before)) == (1, ["chains"]) and f"simit install --home {home}" in before.printed
    assert simit("install").status == 0
    installed = {path.name: path.read_bytes() for path in (home / "share/gadgetron/config").iterdir()}
    assert installed == {path.name: path.read_bytes() for path in CHAINS.iterdir()}
    exams = list(server.store.glob("exam-*"))
    after = simit("doctor", "--port", server.port, "--chain", "simit_connect_more_scans.xml")
    assert (after.status, failures(after)) == (0, []) and "Gadgetron would start" in after.printed
    assert list(server.store.glob("exam-*")) == exams


def test_a_sites_own_chain_is_kept_unless_forced(home):
    chain = home / "share/gadgetron/config/simit_connect.xml"
    chain.write_text("mine")
    assert f"kept {chain}" in simit("install", "--connect-only").printed
    assert chain.read_text() == "mine" and not chain.with_name("simit.xml").exists()
    assert simit("install", "--home", home, "--force").status == 0
    assert chain.read_bytes() == (CHAINS / chain.name).read_bytes()


def test_without_gadgetron_install_says_what_to_do(home, monkeypatch):
    monkeypatch.setattr(sys, "prefix", str(home / "bin"))
    (home / "bin/gadgetron").unlink()
    assert "--kernels-only" in simit("install").error
    assert "is not a folder" in simit("install", "--home", home / "absent").error
    assert "the kernels are in" in simit("install", "--kernels-only").printed


def test_the_doctor_names_each_fault_with_its_remedy(home, server, monkeypatch):
    chain = (CHAINS / "simit.xml").read_text().replace('"protocol"', '"protocoll"')
    (home / "share/gadgetron/config/head.xml").write_text(chain)
    (home / "bin/python").write_text("#!/bin/sh\necho \"No module named 'gadgets'\" >&2; exit 1")
    (home / "bin/python").chmod(0o755)
    monkeypatch.setattr(metadata, "requires", lambda _: ["numpy<1", "scipy"])
    monkeypatch.setattr(recon_core.compute.jit, "cache_directory", lambda: home / "bin")
    answer = simit("doctor", "--store", home / "bin/python", "--port", server.port, "--chain", "simit_absent.xml")
    assert failures(answer) == ["interpreter", "packages", "chains", "store", "kernels", "round"]
    assert (answer.status, answer.printed.count("To mend: ")) == (1, 6)
    for words in ("No module named 'gadgets'", "pip install 'numpy<1'", "the nearest is 'protocol'", "unknown chain"):
        assert words in answer.printed


def test_a_chain_that_would_join_all_patients_is_a_fault(home):
    chain = (CHAINS / "simit.xml").read_text().replace('"protocol" value=""', '"exam_key" value="all"')
    (home / "share/gadgetron/config/simit.xml").write_text(chain)
    with pytest.raises(checks.Fault, match="every patient's exam one name"):
        checks.chains(home)
