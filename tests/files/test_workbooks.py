import datetime
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from zipfile import ZipFile

import matplotlib
import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

import catformula as cf
from catformula.cli import main

FILES = Path(__file__).parents[1] / "cases" / "files"
TABLE = [["g", "y"], ["a", 1], ["a", 2], ["b", 4]]


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def save_and_read(book, **options):
        book.save(tmp_path / "book.xlsx")
        return cf.read_data(tmp_path / "book.xlsx", **options)

    return save_and_read


def test_error_cells_are_missing():
    with pytest.warns(cf.CatformulaWarning, match="#N/A, was read as missing in 4 rows of 'Bike'"):
        assert cf.catanova("Bike ~ Gender", FILES / "error_cell.xlsx").nobs == 116
    assert (cf.read_data(FILES / "error_cell.xlsx", na=[])["Bike"] == "#N/A").sum() == 4


def test_counts_typed_as_text_with_thousands_separators():
    with pytest.warns(cf.CatformulaWarning, match="thousands separator.*decimal="):
        assert (
            cf.catanova("Vote ~ Region", FILES / "text_thousands.xlsx", freq="Count").nobs == 4747
        )


def test_a_far_corner(read):
    assert cf.catanova("Y ~ A + B", FILES / "formatted_corner.xlsx").nobs == 60
    book = workbook(TABLE)
    book.active["XFD1048576"] = "stray"
    with pytest.raises(cf.LimitError, match="17,179,869,184 cells.*stray value"):
        read(book)


def test_merged_labels_are_filled_and_merged_counts_are_not(read):
    rows = [["year", "g", "h", "n"], [2020, "a", "u", 1], [None, None, "v"], [None, "b", "u", 3]]
    book = workbook(rows)
    for span in ("A2:A4", "B2:B3", "D2:D3"):
        book.active.merge_cells(span)
    with pytest.warns(cf.ReaderWarning) as caught:
        frame = read(book).fillna(0)
    assert "merged cell, in 2 places" in str(caught[0].message)
    assert "in row 2 may be a count" in str(caught[1].message)
    assert frame.to_numpy().tolist() == [
        [2020, *row] for row in (("a", "u", 1), ("a", "v", 0), ("b", "u", 3))
    ]


def test_text_and_times_come_as_typed(read):
    cells = [
        "one_x000D_\ntwo",
        "a_x000D_",
        "x_x005F_x000D_",
        'a "b"\tc',
        True,
        datetime.time(9, 30),
    ]
    cells += [datetime.datetime(2024, 3, 1, 9, 30), 2**53 + 8]
    frame = read(workbook([[f"c{i}" for i in range(len(cells))], cells]))
    assert frame.iloc[0].tolist() == [
        *["one\ntwo", "a", "x_x000D_", 'a "b"\tc', "TRUE", "09:30:00"],
        *["2024-03-01 09:30:00", "9007199254741000"],
    ]


def test_sheet_numbers_count_charts_as_excel_shows_them(read):
    book = workbook(TABLE)
    chart = BarChart()
    chart.add_data(Reference(book.active, 2, 1, 2, 4))
    book.create_chartsheet("Figure", 0).add_chart(chart)
    assert read(book, sheet=2)["y"].tolist() == read(book)["y"].tolist() == [1, 2, 4]
    with pytest.raises(cf.DataError, match="'Figure' is a chart"):
        read(book, sheet=1)


def test_a_formula_with_no_stored_value_stops_only_its_column(read, tmp_path):
    book = workbook([[*TABLE[0], "twice"], *([*row, "=B2*2"] for row in TABLE[1:])])
    with pytest.raises(cf.DataError, match="Row 2 of column 'twice' holds a formula"):
        read(book)
    assert cf.aov("y ~ g", tmp_path / "book.xlsx").nobs == 3


@pytest.mark.filterwarnings("always::catformula.CatformulaWarning")
def test_threads_do_not_silence_later_notices(recwarn):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(cf.read_data, [FILES / "formatted_corner.xlsx"] * 16))
    cf.read_data(FILES / "error_cell.xlsx")
    assert [warning.category for warning in recwarn] == [cf.ReaderWarning]


def test_our_code_changes_no_shared_setting(tmp_path):
    """Other libraries may; ours must not even for a moment, since another thread would see it."""
    sources = (path.read_text("utf-8") for path in Path(cf.__file__).parent.rglob("*.py"))
    changers = ("catch_warnings", "simplefilter", "filterwarnings", "rc_context", "rcParams[")
    assert [word for text in sources for word in changers if word in text] == []

    labels = ["日本語", "हिन्दी", "a label that goes on " * 12]
    table = {"g": labels * 2, "r": list("uuuvvv"), "n": [5, 9, 4, 7, 3, 8]}
    settings, fit = dict(matplotlib.rcParams), cf.catanova("r ~ g", table, freq="n")
    pages = [fit.report(tmp_path / "report.html").read_text("utf-8") for _ in range(2)]
    assert pages[0] == pages[1]
    assert dict(matplotlib.rcParams) == settings
    shown = warnings.showwarning
    assert main(["catanova", "Bike ~ Gender", str(FILES / "error_cell.xlsx")]) == 0
    assert warnings.showwarning is shown


def test_a_merged_number_fills_every_row():
    with pytest.warns(cf.ReaderWarning, match="merged number then stands in each"):
        assert cf.read_data(FILES / "merged_numbers.xlsx")["dose"].tolist() == [10, 10, 20, 20]


@pytest.mark.filterwarnings("ignore:Gave each row the label")
def test_a_merged_number_cannot_be_a_count():
    with pytest.raises(cf.DataError, match="count in row 2 of column 'dose' is merged"):
        cf.xtabs("~ g", FILES / "merged_numbers.xlsx", freq="dose")


def test_a_number_among_labels_is_spelt_as_it_is(read):
    doses = cf.read_data(FILES / "number_label.xlsx")["dose"]
    assert doses.tolist() == ["0.125", "control", "none", "0.25", "control"]
    frame = read(workbook([["dose", 1.125, "n"], [1.125, 2.375, 1.234], *[["no", 1, 2]] * 2]))
    assert frame.iloc[0].to_dict() == {"dose": "1.125", "1.125": 2.375, "n": 1.234}


def test_formulas_that_were_never_calculated_are_not_zeros():
    with pytest.raises(cf.DataError, match="Row 2 of column 'y'.* never calculated"):
        cf.read_data(FILES / "uncalculated.xlsx")
    assert cf.aov("x ~ 1", FILES / "uncalculated.xlsx").params.item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [(b' fullCalcOnLoad="1"', b"", [0, 0, 0]), (b"B4*2</f><v>0", b"B4*2</f><v>6", [0, 0, 6])],
)
def test_zeros_that_were_calculated_stay(tmp_path, old, new, expected):
    with ZipFile(FILES / "uncalculated.xlsx") as source, ZipFile(tmp_path / "b.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    assert cf.read_data(tmp_path / "b.xlsx")["y"].tolist() == expected
