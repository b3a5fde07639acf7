"""What commands show while they work and when they are done."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gadgets.errors import printable
from gadgets.output.collection import ImageCollection

Stage = Callable[[str], Callable[[float], None]]


@contextmanager
def progress_bars() -> Iterator[Stage]:
    """Yields a function that starts a named bar and returns its setter. Only a terminal is shown any."""
    if not sys.stderr.isatty():
        yield lambda name: lambda fraction: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bars:

        def stage(name: str) -> Callable[[float], None]:
            task = bars.add_task(printable(name), total=None)
            return lambda fraction: bars.update(task, total=1, completed=fraction)

        yield stage


def save(images: ImageCollection, path: Path, remarks: Iterable[str] = ()) -> None:
    """Write the file, list its series, and pass on what the images' notes say."""
    from gadgets.output.hdf5 import write_images

    series = images.series()
    write_images(path, series)
    rows = [["series", "stage", "images", "matrix", "TE (ms)", "description"]]
    notes: dict[str, dict[int, None]] = {}
    for number, members in series.items():
        meta, matrix = members[0].meta, " x ".join(map(str, members[0].head["matrix_size"]))
        texts = [meta.get(name, ["-"])[0] for name in ("SIMIT_Stage", "EchoTime", "SeriesDescription")]
        rows.append([f"image_{number}", texts[0], str(len(members)), matrix, *texts[1:]])
        for note in (note for image in members for note in image.meta.get("SIMIT_Notes", ())):
            notes.setdefault(note, {})[number] = None
    for note, numbers in notes.items():
        remark(note if len(numbers) == len(series) else f"{note} (series {', '.join(map(str, numbers))})")
    for text in remarks:
        remark(text)
    print_table(rows)
    print(printable(f"wrote {path}"))


def remark(text: str) -> None:
    print(f"simit: note: {printable(text)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip())
