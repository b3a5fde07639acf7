"""List the exams in the store, finish one into a file, or delete one."""

from __future__ import annotations

import argparse
from dataclasses import replace

from gadgets.cli.arguments import add_settings, add_store, configured_values, flag_values
from gadgets.cli.console import print_table, progress_bars
from gadgets.cli.outputs import Outputs, add_outputs
from gadgets.errors import StoreError
from gadgets.exam.roster import Roster
from gadgets.exam.store import ExamStore, StoredExam, default_store_folder
from gadgets.limits import Limits
from gadgets.output.collection import ImageCollection
from gadgets.pipeline.stored import finish_exam
from gadgets.settings.model import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    actions = parser.add_subparsers(dest="action", metavar="ACTION")
    listing = actions.add_parser("list", help="list the exams (the default)")
    finish = actions.add_parser("finish", help="reconstruct the scans that an exam has, complete or not")
    delete = actions.add_parser("delete", help="delete an exam")
    for action in (finish, delete):
        action.add_argument("id", metavar="ID", help="as listed; its first characters are enough")
    add_outputs(finish)
    for action in (listing, finish, delete):
        add_store(action, default=argparse.SUPPRESS)
    add_settings(finish)


def run(arguments: argparse.Namespace) -> None:
    limits = Limits.from_environment()
    store = ExamStore(arguments.store or default_store_folder(), limits)
    if arguments.action == "finish":
        _finish(store, arguments, limits)
    elif arguments.action == "delete":
        exam = store.find(arguments.id)
        store.delete(exam)
        print(f"deleted {exam.id}")
    elif exams := store.exams():
        print_table([["ID", "last scan", "size", "state", "scans"], *map(_row, exams)])
    else:
        print(f"no exams in {store.folder}")


def _finish(store: ExamStore, arguments: argparse.Namespace, limits: Limits) -> None:
    outputs = Outputs.from_arguments(arguments, arguments.config, limits)
    exam = store.find(arguments.id)
    stored = replace(exam.newest_settings(), pixel_type="float32", for_scanner=False, more_scans=False).changed()
    settings = Settings.from_values(stored | configured_values(arguments, limits) | flag_values(arguments))
    images = ImageCollection()
    with progress_bars() as stage:
        images.add_all(finish_exam(exam, store, settings, stage("joint")))
    outputs.write(images)
    store.close(exam)
    store.mark_delivered(exam)


def _row(exam: StoredExam) -> list[str]:
    minutes = max(int(exam.age_seconds // 60), 0)
    start = [exam.id, f"{minutes // 60}:{minutes % 60:02} h ago", f"{exam.size / 1e6:.1f} MB"]
    try:
        scans, lacking = exam.scans(), Roster(exam, exam.newest_settings()).awaited
    except StoreError as error:
        return [*start, "unreadable", str(error)]
    state = "delivered" if exam.delivered else "not delivered"
    if lacking and not exam.delivered:
        state = f"{'without' if exam.closed else 'waiting for'} {', '.join(lacking)}"
    state = f"closed, {state}" if exam.closed else state
    return [*start, state, ", ".join(scan.name or "(no name)" for scan in scans)]
