"""We rely on a few private members of other libraries. These fail when one of them changes."""

import base64
import re
from xml.etree import ElementTree

import pandas as pd

import catformula as cf


def test_a_reports_plots_keep_their_labels_as_text(tmp_path):
    """This rests on matplotlib's RendererSVG._draw_text_as_path and _draw_text_as_text."""
    labels = ['x id="m0123456789"', "url(#i1)", "日本語"]
    fit = cf.catanova("cbind(no, yes) ~ g", {"g": labels, "no": [15, 19, 14], "yes": [17, 13, 18]})
    page = fit.mnsca().report(tmp_path / "report.html").read_text("utf-8")
    svg = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', page)[1]))
    assert set(labels) <= {text.text for text in svg.iterfind(".//{*}text")}

    values = [value for element in svg.iter() for value in element.attrib.values()]
    used = {match[1] for value in values if (match := re.match(r"(?:url\()?#(i\d+)", value))}
    assert used
    assert used <= {element.get("id") for element in svg.iter()}


def test_each_stata_column_gets_its_own_set_of_labels(tmp_path):
    """This rests on pandas' StataReader._lbllist, since a set need not have its column's name."""
    path, answers = tmp_path / "poll.dta", pd.DataFrame({"first": [1, 2], "other": [1, 2]})
    labels = {"first": {1: "no", 2: "yes"}, "other": {1: "left", 2: "right"}}
    answers.to_stata(path, write_index=False, value_labels=labels, version=118)
    head, mark, sets = path.read_bytes().partition(b"<value_label_names>")
    path.write_bytes(head + mark + sets.replace(b"first", b"noyes").replace(b"other", b"sides"))
    assert cf.read_data(path).to_numpy().tolist() == [["no", "left"], ["yes", "right"]]


def test_stata_labels_in_latin_1_are_read_with_no_warning(tmp_path):
    """This rests on pandas' StataReader._decode and _encoding."""
    path, labels = tmp_path / "poll.dta", {"town": {1: "Malm?", 2: "Lund"}}
    pd.DataFrame({"town": [1, 2]}).to_stata(
        path, write_index=False, value_labels=labels, version=118
    )
    path.write_bytes(path.read_bytes().replace(b"Malm?", "Malmö".encode("latin-1")))
    assert cf.read_data(path)["town"].tolist() == ["Malmö", "Lund"]
