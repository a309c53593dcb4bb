"""One self-contained HTML page for a result."""

import base64
import io
import os
import secrets
import shutil
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from catformula._typing import FilePath
from catformula._version import __version__
from catformula.display.formats import FORMATS
from catformula.errors import DataError, LimitError, OptionError

if TYPE_CHECKING:
    from catformula.display.document import Chart, Summary, Table

_HTML = FORMATS["html"]
_OTHER_FORMATS = (".csv", ".docx", ".json", ".md", ".pdf", ".png", ".tex", ".xlsx")
_MOST_DATA_ROWS = 200
# The page can load nothing and run nothing, whatever its text holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(path: FilePath, summary: "Summary", charts: Sequence["Chart"]) -> Path:
    """Build the page, and only then put it in place."""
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
        summary.to_html(),
        *map(_figure, charts),
        _data_section(summary._data()) if summary._data else "",
        "<footer>\n<h3>To reproduce this</h3>",
        _HTML.facts([*settings, ("version", f"catformula {__version__}")]),
        "</footer>\n</body>\n</html>\n",
    ]
    return write_whole(path, "\n".join(parts))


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


def _figure(chart: "Chart") -> str:
    import matplotlib
    from matplotlib.figure import Figure

    caption = _HTML.escape(chart.caption)
    image = io.BytesIO()
    # Text stays text, so the browser supplies any glyph that matplotlib's font lacks.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "catformula"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support|constrained_layout"
        )
        figure = Figure(figsize=(7.2, 4.6), layout="constrained")
        try:
            chart.draw(figure.subplots())
        except LimitError as error:
            return f"<p>{caption}: not drawn. {_HTML.escape(str(error))}</p>"
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _data_section(table: "Table") -> str:
    title = table.title
    if len(table.frame) > _MOST_DATA_ROWS:
        title += f" (the first {_MOST_DATA_ROWS} of {len(table.frame):,} rows)"
    return _HTML.titled(title, _HTML.table(table.frame.head(_MOST_DATA_ROWS)))
