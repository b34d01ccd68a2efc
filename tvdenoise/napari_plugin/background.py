"""Work that is done on another thread, so that the window never waits."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from napari.qt.threading import create_worker

Returned = TypeVar("Returned")


class _Outcome(NamedTuple):
    result: Any
    error: Exception | None


def in_background(
    work: Callable[[], Returned],
    done: Callable[[Returned], None],
    failed: Callable[[Exception], None],
    warned: Callable[[Warning], None] | None = None,
) -> None:
    """Exactly one of `done` and `failed` is called in the end, on the main thread.

    napari's worker takes a RuntimeError for a sign that Qt has deleted it, and never reports back. But that is also
    what a codec raises for a damaged chunk. So no error is left to the worker.
    """

    def outcome_of_work() -> _Outcome:
        try:
            return _Outcome(work(), None)
        except Exception as error:
            return _Outcome(None, error)

    def report(outcome: _Outcome) -> None:
        if outcome.error is None:
            done(outcome.result)
        else:
            failed(outcome.error)

    worker = create_worker(outcome_of_work)
    worker.returned.connect(report)
    if warned is not None:
        worker.warned.connect(lambda arguments: warned(arguments[0]))  # those of `warnings.showwarning`
    worker.start()
