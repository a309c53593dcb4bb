"""Write a result as one self-contained HTML page, without ever leaving a partial file."""

import base64
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path

import pandas as pd

from catformula.core.progress import with_progress
from catformula.core.types import FilePath
from catformula.core.version import __version__
from catformula.display.formats import FORMATS
from catformula.display.numbers import reported_pvalue
from catformula.display.summary import Chart, Findings, Summary, Table
from catformula.errors import DataError, DesignError, LimitError, OptionError

_HTML = FORMATS["html"]
_OTHER_FORMATS = (".csv", ".docx", ".json", ".md", ".pdf", ".png", ".tex", ".xlsx")
_MOST_DATA_ROWS, _MOST_ROWS_OPEN = 200, 16
_CHECKS = ("sphericity", "variance_components")
_CAUSES = "An association shows a cause only if the predictor was assigned at random."
# The page can load nothing and run nothing, whatever its text holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(path: FilePath, summary: Summary, findings: Findings | Sequence[Chart]) -> Path:
    """Build the whole page before writing it, so that an error leaves no partial report."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise OptionError(
            f"A report is an HTML page, not a {suffix} file. Name it .html; a browser can print it "
            "to PDF."
        )
    settings = [
        (name, str(value)) for name, value in summary._settings.items() if value is not None
    ]
    title = " - ".join(filter(None, [summary.title, summary._settings.get("formula")]))
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_HTML.escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        *(
            _answers(summary, findings)
            if isinstance(findings, Findings)
            else [summary.to_html(), *map(_figure, findings)]
        ),
        _data_section(summary._data()) if summary._data else "",
        "<footer>\n<h3>To reproduce this</h3>",
        _HTML.facts([*settings, ("version", f"catformula {__version__}")]),
        "</footer>\n</body>\n</html>\n",
    ]
    return write_whole(path, "\n".join(parts))


def _answers(summary: Summary, findings: Findings) -> Iterator[str]:
    """Put the summary and the findings under the four questions that a reader asks."""
    first, *others = summary._tables
    checks = [table for table in others if table.key in _CHECKS]
    rest = [table for table in others if table.key not in _CHECKS]
    yield f"<h1>{_HTML.escape(summary.title)}</h1>\n<h2>Is there an association?</h2>"
    yield from (_part(findings.association), summary._render_facts(_HTML))
    yield "<h2>Which predictors matter?</h2>"
    yield from map(_part, [findings.predictors, first, *findings.sizes])
    yield "<h2>In which direction?</h2>"
    yield from map(_part, with_progress([*findings.direction, *rest], "Drawing", "parts"))
    yield "<h2>What to beware of</h2>"
    notes = [
        *(part for part in findings.cautions if isinstance(part, str)),
        *summary.notes,
        _CAUSES,
    ]
    yield _HTML.notes(notes)
    yield from (_part(part) for part in [*checks, *findings.cautions] if not isinstance(part, str))


def _part(part: Table | Chart | str) -> str:
    if isinstance(part, Table):
        part = part.printed()
        return _HTML.titled(
            part.title, _HTML.table(part.frame if part.is_grid else _to_read(part.frame))
        )
    return _figure(part) if isinstance(part, Chart) else f"<p>{_HTML.escape(part)}</p>"


def _to_read(frame: pd.DataFrame) -> pd.DataFrame:
    """Put the recommended p-value before the textbook one, so that a narrow screen shows it."""
    names, name = list(frame.columns), reported_pvalue(frame.columns)
    if name != "pvalue" and "pvalue" in names:
        frame = frame.copy()
        frame.insert(names.index("pvalue"), name, frame.pop(name))
    return frame


def write_whole(path: FilePath, text: str) -> Path:
    """Write beside the target and rename, so that a failure leaves the old file as it was."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp") if target.name else target
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is a folder or a device")
        try:
            with draft.open("x", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise DataError(
            f"Cannot write {os.fspath(path)!r}: {reason}. Choose another path."
        ) from error
    return Path(path)


def _figure(chart: Chart) -> str:
    from catformula.display.plots.svg import draw_svg  # matplotlib loads only when it is needed

    caption = _HTML.escape(chart.caption)
    try:
        image = draw_svg(chart.draw, chart.height, chart.n_axes)
    except (DesignError, LimitError) as error:
        return f"<p>{caption}: not drawn. {_HTML.escape(str(error))}</p>"
    source = "data:image/svg+xml;base64," + base64.b64encode(image).decode()
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _data_section(table: Table) -> str:
    title = table.title
    if len(table.frame) > _MOST_DATA_ROWS:
        title += f" (the first {_MOST_DATA_ROWS} of {len(table.frame):,} rows)"
    body = f'<div class="scroll">\n{_HTML.table(table.frame.head(_MOST_DATA_ROWS))}\n</div>'
    # A closed section is left out when the page is printed.
    state = " open" if len(table.frame) <= _MOST_ROWS_OPEN else ""
    return f"<details{state}>\n<summary>{_HTML.escape(title)}</summary>\n{body}\n</details>"
