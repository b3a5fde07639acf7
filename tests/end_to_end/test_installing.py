"""`simit install` and `simit doctor`."""

import os
import re
import sys
from importlib import metadata
from pathlib import Path

import pytest

from gadgets.settings.sources import parse_settings
from gadgets.site import checks
from tests.support.product import CHAINS, Server, simit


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
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._load_index", lambda _: {})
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


CONNECT = re.sub(r"<!--.*?-->", "", (CHAINS / "simit_connect.xml").read_text(), flags=re.DOTALL)
NO_PROPERTIES = re.sub(r"<property .*", "", CONNECT)


def with_properties(chain, **values):
    properties = "".join(f'<property name="{name}" value="{value}"/>' for name, value in values.items())
    before, end, after = chain.partition("</configuration>")
    return before + properties + end + after


@pytest.mark.parametrize(
    ("name", "chain", "message"),
    [
        ("head.xml", CONNECT.replace('"protocol"', '"protocoll"'), "the nearest is 'protocol'"),
        ("other_port.xml", with_properties(CONNECT.replace("9100", "9555"), colour="red"), "unknown setting"),
        ("neuro/no_ending", with_properties(NO_PROPERTIES, colour="red"), "unknown setting"),
        ("weights.XML", with_properties(CONNECT, weights="tv=0.3"), "no weight 'tv'"),
        ("broken.xml", CONNECT.replace("</stream>", ""), "not well-formed"),
        ("target.xml", (CHAINS / "simit.xml").read_text().replace('"reconstruct"', '"recon"'), "needs target"),
    ],
    ids=lambda value: value[:12],
)
def test_the_doctor_checks_every_chain_that_calls_us(home, name, chain, message):
    folder = home / "share/gadgetron/config"
    (folder / "neuro").mkdir()
    (folder / "simit.xml").write_bytes((CHAINS / "simit.xml").read_bytes())
    (folder / "simit.xml.bak").write_text("<broken")
    (folder / "theirs.xml").write_text(with_properties(NO_PROPERTIES.replace("9100", "18000"), iterations=3, rank=2))
    assert checks.chains(home).endswith("another program: theirs.xml")
    (folder / name).write_text(chain)
    with pytest.raises(checks.Fault, match=f"{name}: .*{message}"):
        checks.chains(home)


def test_for_scanner_goes_into_all_chains_and_keeps_a_sites_edits(home, tmp_path, monkeypatch):
    monkeypatch.setattr("recon_core.warmup.compile_kernels", lambda: None)
    folder = home / "share/gadgetron/config"
    assert simit("install").status == 0
    edited = with_properties((CHAINS / "simit.xml").read_text(), pixel_type="uint16") + "<!-- Köpfe <external> -->"
    (folder / "simit.xml").write_bytes(edited.replace("\n", "\r\n").encode("cp1252"))
    with pytest.raises(checks.Fault, match=r"pixel_type is uint16 in simit\.xml, float32 in simit_last_scan\.xml"):
        checks.chains(home)
    (folder / "head.xml").write_bytes(with_properties(CONNECT, forScanner="no", denoise=2).encode("utf-16"))
    (folder / "bare.xml").write_text(re.sub(r"<configuration>\s*</configuration>", "", NO_PROPERTIES))
    theirs = NO_PROPERTIES.replace("9100", "18000")
    (folder / "theirs.xml").write_text(theirs)

    assert simit("install", "--for-scanner").status == 0
    values = {path.name: parse_settings(path.read_bytes()) for path in folder.iterdir() if path.name != "theirs.xml"}
    assert len(values) == 8 and all(one["for_scanner"] for one in values.values())
    assert values["head.xml"]["denoise"] == 2 and values["simit_last_scan.xml"]["last_scan"]
    assert "Köpfe".encode("cp1252") in (folder / "simit.xml").read_bytes()
    assert (folder / "theirs.xml").read_text() == theirs and checks.chains(home).startswith("8 in")

    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert simit("install", "--for-scanner").printed.count("up to date") == 5
    assert simit("install").status == 0 and before == {path: path.read_bytes() for path in folder.iterdir()}
    assert simit("install", "--force").printed.count("without its for_scanner") == 6
    (folder / "simit.xml").write_text("<broken")
    assert "simit.xml: the chain is not well-formed" in simit("install", "--for-scanner").error
    assert parse_settings((folder / "simit_more_scans.xml").read_bytes())["for_scanner"]


def test_the_round_trip_passes_a_server_that_flips_its_images(tmp_path):
    with Server(tmp_path, "--for-scanner", "--fourier-sign=xy") as flipping:
        assert "as it should" in checks.round_trip(("127.0.0.1", flipping.port), "simit.xml")
