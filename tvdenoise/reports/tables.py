"""Histories as CSV, and the table of a comparison."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from ..io.output import replacing
from ..solvers.records import Record


def write_history(path: Path, histories: Iterable[tuple[str, Sequence[Record]]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["method", *(field.name for field in fields(Record))])
    writer.writerows((method, *astuple(record)) for method, history in histories for record in history)
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
