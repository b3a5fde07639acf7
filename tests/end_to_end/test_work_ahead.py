"""Work between scans: it is done, it is used, and no pixel depends on it."""

import shutil
import threading
import time

import numpy as np

from gadgets.buffer_gadget import buffer_readouts
from gadgets.exam.roster import Roster
from gadgets.exam.shelf import ExamShelf
from gadgets.exam.store import ExamStore
from gadgets.files.containers import measurements_in
from gadgets.intake.stream import Intake
from gadgets.limits import Limits
from gadgets.pipeline.ahead import work_ahead_on
from gadgets.pipeline.context import Context
from gadgets.pipeline.early import EarlySolver
from gadgets.settings.sources import StreamSettings
from tests.support.product import CLOSE, PATIENCE, client_config, node_config, play_to_child, recon, simit


def wait_until(holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def pieces_in(store):
    return sorted(store.glob("exam-*/ahead/*.npz"))


def assert_identical(images, others):
    np.testing.assert_array_equal([image.pixels for image in images], [image.pixels for image in others])
    assert images


def test_the_server_works_between_scans_and_on_the_complete_slices_of_the_last(server, new_exam, tmp_path):
    t1, t2, _ = new_exam(slices=2)
    start = len(server.log.read_text())
    server.send(t1, expected_contrasts=2, iterations=4)
    exam = server.log.read_text()[start:].partition(" waits for")[0].split()[-1]
    wait_until(lambda: f"exam {exam}: worked ahead" in server.log.read_text())
    *most, last = t2.messages()
    with server.connect() as peer:
        peer.socket.sendall(client_config(expected_contrasts=2, iterations=4) + b"".join(most))
        assert peer.next() == 1022
        wait_until(lambda: f"exam {exam}: solving its last scan early" in server.log.read_text())
        expected = recon(tmp_path, t1, t2, "--iterations=4").joint
        assert_identical(peer.play(last + CLOSE).joint, expected)
    used = server.log.read_text().partition(f"{exam} delivered")[2]
    # The second slice may just have been solved too, before the scan's end was handled.
    assert "1 from the store, 1 from this scan" in used or "0 from the store, 2 from this scan" in used


def test_gadgetrons_child_leaves_a_process_that_works_for_the_next_child(new_exam, tmp_path):
    t1, t2, _ = new_exam(rows=320, columns=320, coils=2)
    config, store = node_config(expected_contrasts=2, iterations=2), tmp_path / "store"
    assert play_to_child(config + t1.stream(), store).status == 0
    wait_until(lambda: pieces_in(store))
    with ExamStore(store, Limits()).turn_to_work_ahead(lambda: time.sleep(0.01)):
        answer = play_to_child(config + t2.stream(), store)
    assert len(answer.joint) == 2 and "used: 1 from the store" in answer.printed


def test_a_scan_that_is_in_memory_stands_only_for_the_file_that_it_was_read_from(new_exam, tmp_path):
    t1, _, _ = new_exam()
    store, in_memory = waiting_exam(tmp_path, [t1]), {}

    def samples():
        (exam,) = store.exams()
        return Roster(exam, exam.newest_settings(), in_memory).load()[0][0].frames[0].lines.samples

    first = samples()
    assert samples() is first
    waiting_exam(tmp_path, [t1])
    assert samples() is not first
    np.testing.assert_array_equal(samples(), first)


def test_the_earlier_scans_are_read_while_the_last_arrives(new_exam, tmp_path):
    t1, t2, _ = new_exam()
    store = waiting_exam(tmp_path, [t1])
    intake = Intake(StreamSettings({}, {"last_scan": True}, online=True), Limits(), lambda _: None)
    context = Context(intake, store, early=EarlySolver(intake, store))

    def messages():
        for _, scan in measurements_in(t2.write(tmp_path / "t2.h5"), Limits()):
            yield from list(scan)[:-1]
        wait_until(lambda: context.early._work.scans)
        context.unwanted.set()

    list(buffer_readouts(messages(), context))
    assert [path for path, _ in context.early.stop().scans] == list(store.exams()[0].files)


def waiting_exam(folder, scans, limits=Limits()):  # noqa: B008 (it is frozen)
    """With its work ahead done."""
    recon(folder, *scans, "--store", folder / "store", "--more-scans", "--iterations=4")
    store = ExamStore(folder / "store", limits)
    work_ahead_on(store.exams()[-1], store, threading.Event())
    return store


def test_pieces_that_are_damaged_swapped_or_outdated_change_no_pixel(new_exam, tmp_path, caplog):
    t1, t2, flair = new_exam(slices=4)
    store = waiting_exam(tmp_path, [t1.but(anatomy=1), t2])
    outdated = set(pieces_in(store.folder))
    store = waiting_exam(tmp_path, [t1])  # a rescan, after which the earlier copy keeps its pieces
    flipped, cut, swapped, sound = set(pieces_in(store.folder)) - outdated
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:-100])
    shutil.copy(sound, swapped)
    found = recon(tmp_path, flair, "--store", store.folder, "--last-scan", "--iterations=4")
    assert_identical(found.joint[:12], recon(tmp_path, t1, t2, flair, "--iterations=4").joint)
    assert (caplog.text + found.printed).count("cannot be read") >= 3


def test_work_ahead_counts_in_the_store_gives_way_to_scans_and_goes_with_its_exam(new_exam, tmp_path, monkeypatch):
    t1, t2, _ = new_exam()
    (exam,) = (store := waiting_exam(tmp_path, [t1])).exams()
    assert exam.size == sum(path.stat().st_size for path in exam.folder.rglob("*.npz")) > exam.size_ahead > 0
    assert all(path.stat().st_mode & 0o077 == 0 for path in exam.folder.rglob("*"))

    room = 2 * (exam.size - exam.size_ahead) + 1000
    monkeypatch.setenv("SIMIT_MAX_STORE_BYTES", str(room))
    (exam,) = waiting_exam(tmp_path, [t2], Limits(store_bytes=room)).exams()
    assert (len(exam.files), exam.size_ahead) == (2, 0)

    work_ahead_on(exam, store, threading.Event())
    assert pieces_in(store.folder) and simit("exams", "delete", exam.id, "--store", store.folder).status == 0
    work_ahead_on(exam, store, threading.Event())
    assert ExamShelf(store, exam).get("anything") is None and not list(store.folder.glob("exam-*"))
