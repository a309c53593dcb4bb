import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import catformula as cf
from catformula.core import limits
from tests.helpers import printed, random_rows


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel(tmp_path):
    day = datetime.datetime(2024, 3, 1)
    table = [
        ["Trial 1"],
        [],
        [None, "id", "day", "y"],
        [None, "007", day, 1.234],
        [None, "1-2", day, 2],
        [None, "Total", None, 3.234],
    ]
    path = save_workbook(tmp_path / "book.xlsx", about=[["text"], ["only"]], data=table)
    for sheet in ("data", 3):
        with pytest.warns(cf.CatformulaWarning, match="above the header|of totals"):
            frame = cf.read_data(path, sheet=sheet)
        assert frame.to_dict("list") == {
            "id": ["007", "1-2"],
            "day": ["2024-03-01"] * 2,
            "y": [1.234, 2],
        }
    with pytest.warns(cf.CatformulaWarning, match="also has 'about'|above the|of totals"):
        assert len(cf.read_data(path)) == 2
    with pytest.raises(cf.DataError, match="Did you mean 'data'"):
        cf.read_data(path, sheet="Date")


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta", "sav"])
def test_each_format_gives_the_papers_result(tmp_path, move, kind):
    path = tmp_path / f"move.{kind}"
    {
        "xlsx": lambda: move.to_excel(path, index=False),
        "parquet": lambda: move.iloc[::-1].set_axis(range(64, 0, -2)).to_parquet(path),
        "dta": lambda: move.to_stata(path, write_index=False),
        "sav": lambda: pyreadstat.write_sav(move, str(path)),
    }[kind]()
    assert printed("1520.9572") == cf.catanova("Move ~ .", path, freq="count").C
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(cf.DataError, match="Cannot read"):
        cf.read_data(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_keep_the_order_of_their_codes(tmp_path, write):
    path = tmp_path / f"survey.{write.__name__[-3:]}"
    frame = pd.DataFrame(
        {"view": [3, 1, 2, np.nan], "age": [30, 99, 41, 30.0], "note": ["x", "", "y", "z"]}
    )
    labels = {"view": {1: "low", 2: "medium", 3: "high"}, "age": {99: "refused"}}
    write(frame, str(path), variable_value_labels=labels)
    with pytest.warns(cf.CatformulaWarning, match="Only some values of 'age' have labels"):
        read = cf.read_data(path)
    assert read["view"].cat.categories.tolist() == ["low", "medium", "high"]
    assert read["view"].tolist()[:3] == ["high", "low", "medium"]
    assert read[["view", "note"]].isna().sum().tolist() == [1, 1]
    assert cf.read_data(path, value_labels=False)["age"].tolist() == [30, 99, 41, 30]


def test_parquet_keeps_factors(tmp_path):
    rows = random_rows(0).astype({"a": pd.CategoricalDtype(["a2", "a0", "a1"]), "n": "category"})
    rows.to_parquet(tmp_path / "rows.parquet")
    pd.testing.assert_series_equal(
        cf.aov("y ~ a + n", tmp_path / "rows.parquet").params, cf.aov("y ~ a + n", rows).params
    )


@pytest.mark.parametrize(
    ("module", "start", "extra"),
    [
        ("pyarrow.parquet", b"PAR1\0", "parquet"),
        ("pyreadstat", b"$FL2", "spss"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "data").write_bytes(start)
    with pytest.raises(cf.MissingExtraError, match=f"pip install .*'{extra}' extra"):
        cf.read_data(tmp_path / "data")


@pytest.fixture
def large_file(request, tmp_path):
    """A file whose levels, types and gaps change along its length, and the frame that it holds."""
    rows = random_rows(9, n=7000).sort_values("a", ascending=False, ignore_index=True)
    rows["y"] = (rows["y"] + 1e9).round(4)
    rows.loc[:2500, "b"] = None
    rows["code"] = ["7"] * 6999 + ["007"]
    path = tmp_path / f"rows.{request.param}"
    if request.param == "parquet":
        rows.to_parquet(path, row_group_size=900)
    else:
        body = rows.to_csv(index=False, sep=";", decimal=",")
        path.write_text(f"A title\n{body}Total;;;;;;{rows['n'].sum()};;\nSource: made up\n")
    return path, rows


@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("large_file", ["csv", "parquet"], indirect=True)
def test_streaming_gives_the_results_of_the_whole_frame(large_file, monkeypatch):
    path, rows = large_file
    pd.testing.assert_frame_equal(
        cf.read_data(path).fillna({"b": ""}), rows.fillna({"b": ""}), check_dtype=False
    )
    for missing in ("drop", "level"):
        options = {"freq": "n", "missing": missing}
        streamed, whole = (cf.catanova("r ~ a + b + code", d, **options) for d in (path, rows))
        pd.testing.assert_frame_equal(streamed.counts, whole.counts)
        streamed, whole = (
            cf.aov("y ~ a * b + code", d, weights="w", **options) for d in (path, rows)
        )
        pd.testing.assert_frame_equal(streamed.anova(), whole.anova(), rtol=1e-9)
    with pytest.raises(cf.DataError, match="holds only the cells"):
        _ = streamed.resid
    monkeypatch.setattr(limits, "ENGINE_GROUPS", limits.Limit(3000, "combinations", "Bin it."))
    with pytest.raises(cf.LimitError, match="combinations"):
        cf.aov("y ~ w", path)
