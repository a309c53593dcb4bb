"""Write a result as one self-contained HTML page, without ever leaving a partial file."""

import base64
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import TypeAlias

from catformula.core.progress import with_progress
from catformula.core.types import FilePath
from catformula.core.version import __version__
from catformula.display.formats import MOST_COLUMNS, PAGE
from catformula.display.panels import Breakdown, TermBars, breakdown_html, ranking_html
from catformula.display.summary import Chart, Summary, Table
from catformula.errors import DataError, DesignError, LimitError, OptionError

_OTHER_FORMATS = (".csv", ".docx", ".json", ".md", ".pdf", ".png", ".tex", ".xlsx")
_MOST_DATA_ROWS = 200
# The page can load nothing and run nothing, whatever its text holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

# A string is a paragraph.
Part: TypeAlias = str | Table | Chart | Breakdown


@dataclass(frozen=True)
class Section:
    """Some parts under a heading, and a remark in small print after them."""

    title: str
    parts: list[Part]
    remark: str = ""


@dataclass
class Findings:
    """What a fit's report says to a lay reader, and the `details` that follow its summary."""

    title: str
    opening: list[str] = field(default_factory=list)
    ranking: TermBars | None = None
    key: str = ""
    sections: list[Section] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    details: list[Section] = field(default_factory=list)


@contextmanager
def unless_impossible(notes: list[str], what: str) -> Iterator[None]:
    """Let a report go on without a part that the design or a limit rules out."""
    try:
        yield
    except (DesignError, LimitError) as error:
        notes.append(f"Not shown: {what}. {error}")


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
        f"<title>{PAGE.escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        *(
            [*_findings(findings), *_folded("Technical tables", _technical(summary, findings))]
            if isinstance(findings, Findings)
            else [summary._render(PAGE), *map(_part, findings), *_folded_data(summary)]
        ),
        "<footer>\n<h3>To reproduce this</h3>",
        PAGE.facts([*settings, ("version", f"catformula {__version__}")]),
        "</footer>\n</body>\n</html>\n",
    ]
    return write_whole(path, "\n".join(parts))


def _findings(findings: Findings) -> Iterator[str]:
    yield f"<h1>{PAGE.escape(findings.title)}</h1>"
    yield from (f'<p class="opening">{PAGE.escape(text)}</p>' for text in findings.opening)
    if findings.ranking:
        yield ranking_html(findings.ranking)
    if findings.sections:
        yield f'<h2>In detail</h2>\n<p class="remark">{PAGE.escape(findings.key)}</p>'
        yield from map(_section, findings.sections)
    yield f"<h2>What to beware of</h2>\n{PAGE.notes(list(dict.fromkeys(findings.cautions)))}"


def _technical(summary: Summary, findings: Findings) -> Iterator[str]:
    unsaid = [note for note in summary.notes if note not in findings.cautions]
    yield replace(summary, notes=unsaid)._render(PAGE)
    yield from map(_section, with_progress(findings.details, "Drawing", "parts"))
    if summary._data:
        yield _part(_data_part(summary._data()))


def _folded_data(summary: Summary) -> Iterator[str]:
    if summary._data:
        yield from _folded("The data", [_part(_data_part(summary._data()))])


def _folded(title: str, parts: Iterable[str]) -> list[str]:
    # Browsers do not print what is inside a closed <details>, so the parts stand after it, and the
    # style sheet hides them on a screen.
    opening = f'<details><summary>{title}</summary></details>\n<div class="folded">'
    return [opening, *parts, "</div>"]


def _data_part(table: Table) -> Table | str:
    if len(table.frame) <= _MOST_DATA_ROWS and table.frame.index.nlevels <= MOST_COLUMNS // 2:
        return table
    return f"The data's {len(table.frame):,} cells are too many to list."


def _section(section: Section) -> str:
    remark = [f'<p class="remark">{PAGE.escape(section.remark)}</p>'] * bool(section.remark)
    parts = [f"<h3>{PAGE.escape(section.title)}</h3>", *map(_part, section.parts), *remark]
    return "\n".join(["<section>", *parts, "</section>"])


def _part(part: Part) -> str:
    if isinstance(part, Table):
        table = f'<div class="scroll">\n{PAGE.table(part.frame)}\n</div>'
        return f"<h4>{PAGE.escape(part.title)}</h4>\n{table}" if part.title else table
    if isinstance(part, Breakdown):
        return breakdown_html(part)
    return _figure(part) if isinstance(part, Chart) else f"<p>{PAGE.escape(part)}</p>"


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

    caption = PAGE.escape(chart.caption)
    try:
        image = draw_svg(chart.draw, chart.height, chart.n_axes)
    except (DesignError, LimitError) as error:
        return f"<p>{caption}: not drawn. {PAGE.escape(str(error))}</p>"
    source = "data:image/svg+xml;base64," + base64.b64encode(image).decode()
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )
