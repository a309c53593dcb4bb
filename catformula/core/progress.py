"""Progress bars for long work."""

from collections.abc import Collection, Iterator
from typing import Any, TypeVar

_QUIET_SECONDS = 1.0

Step = TypeVar("Step")


def progress_bar(total: float | None, description: str, unit: str) -> Any:
    """Open a bar on standard error that shows only on a terminal, and only if the work is slow."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        unit=f" {unit}",
        unit_scale=total is None or total >= 1000,
        delay=_QUIET_SECONDS,
        leave=False,
        disable=None,
    )


def with_progress(steps: Collection[Step], description: str, unit: str) -> Iterator[Step]:
    """Pass over some steps under a progress bar."""
    if len(steps) < 2:
        yield from steps
        return
    with progress_bar(len(steps), description, unit) as bar:
        for step in steps:
            yield step
            bar.update()
