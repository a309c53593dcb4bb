"""The reader drops no row that fits the table, and merges no labels in silence."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import catformula as cf
from tests.helpers import printed

FILES = Path(__file__).parents[1] / "cases" / "files"


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "data.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "data.csv"

    return write


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.ReaderWarning)
        return cf.read_data(path, **options)


# ---- Rows


def test_labels_that_open_as_notes_do_are_data():
    assert len(cf.read_data(FILES / "hash_ids.csv")) == 200


@pytest.mark.parametrize("label", ["Source: well", "Data. Inc", "*new shop", "Note: none"])
def test_a_last_row_that_fits_is_kept_whatever_it_says(save, label):
    with pytest.warns(cf.ReaderWarning, match="Row 4 opens as a note would, but it fits"):
        assert cf.read_data(save(f"g,n\na,1\nb,2\n{label},3\n"))["n"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "notes",
    ["Source: ONS, Census, 2021", "Source:,ONS,\nNote:,rounded,", "Note: x,,\nRetrieved,3 May,"],
)
def test_notes_below_a_blank_line_are_no_part_of_the_table(save, notes):
    with pytest.warns(cf.ReaderWarning, match="below the data as a note, from row 6"):
        frame = cf.read_data(save(f"g,sex,n\na,f,1\na,m,2\nb,f,3\n\n{notes}\n"))
    assert frame["n"].tolist() == [1, 2, 3]


def test_a_missing_value_fits_any_column(save):
    path = save("id,y\n" + "".join(f"#{i},{i}\n" for i in range(20)) + "#20,gone\n")
    assert len(cf.read_data(path, na=["gone"])) == 21


@pytest.mark.parametrize(
    ("second", "answers"),
    [("Response ID,Do you cycle?,Do you drive?,Any comments", "yes,no"), ("unit,mg,mg,", "1,2")],
)
def test_rows_that_describe_the_columns_are_still_left_out(save, second, answers):
    rows = "".join(f"R{i},{answers},nice one {'a' * i}\n" for i in range(1, 25))
    with pytest.warns(cf.ReaderWarning, match="Skipped 1 row under the header"):
        assert len(cf.read_data(save(f"id,Q1,Q2,Q3\n{second}\n{rows}"))) == 24


def test_a_preamble_can_be_as_wide_as_the_table(save):
    text = "Study:,Bikes\nDate:,2024-05-01\n\nsex,reply\n" + "f,yes\nm,no\n" * 9
    with pytest.warns(cf.ReaderWarning, match="above the header in row 4"):
        assert list(cf.read_data(save(text))) == ["sex", "reply"]


@pytest.mark.parametrize("label", ["Subtotal {}", "{} subtotal", "Total for {}"])
def test_subtotals_that_name_their_group(save, label):
    rows = "".join(
        f"{g},f,30\n{g},m,{n}\n{g},{label.format(g)},{30 + n}\n" for g, n in [("N", 2), ("S", 3)]
    )
    with pytest.warns(cf.ReaderWarning, match="2 rows of totals"):
        assert cf.read_data(save(f"site,sex,n\n{rows}"))["n"].sum() == 65


def test_a_last_case_with_no_answers_is_no_note(save):
    frame = cf.read_data(save("name,y\nAnn Mary Lee,1\nBo Li,2\nJo Ann Smith,\n"))
    assert frame["name"].tolist() == ["Ann Mary Lee", "Bo Li", "Jo Ann Smith"]


def test_a_first_case_with_words_for_numbers_is_no_question_text(save):
    with pytest.raises(cf.DataError, match="row 2 has 'ND'"):
        cf.read_data(FILES / "not_detected.csv")
    assert len(cf.read_data(FILES / "not_detected.csv", na=["ND"])) == 30
    numbers = "".join(f"S{i},{i}.5,{i}\n" for i in range(1, 20))
    for text in (f"site,a,b\nS0,ND,<LOD\n{numbers}", "a,b\nND,ND\n" + "1.5,2\n3,4\n" * 9):
        with pytest.raises(cf.DataError, match="row 2 has 'ND'"):
            cf.read_data(save(text))


def test_a_header_may_lack_its_last_name():
    with pytest.warns(cf.ReaderWarning, match="If it is a title, set header_row=2"):
        frame = cf.read_data(FILES / "last_name_blank.csv")
    assert (list(frame), len(frame)) == (["item", "town", "V3"], 4)


def test_answers_may_equal_the_header(save):
    with pytest.warns(cf.ReaderWarning, match="Kept 3 rows equal to the header"):
        assert len(cf.read_data(FILES / "answer_like_header.csv")) == 5
    boxes = save("Bus,Car\nBus,\nBus,Car\n,Car\nBus,Car\n")
    with pytest.warns(cf.ReaderWarning, match="Kept 2 rows"):
        assert len(cf.read_data(boxes, header_row=1)) == 4
    with pytest.warns(cf.ReaderWarning, match="Skipped 1 repeat"):
        assert cf.read_data(save("y\n1\n2\ny\n3\n"))["y"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("form", ["as it is", "padded", "no blank lines"])
def test_a_preamble_is_not_the_header(save, form):
    lines = (FILES / "preamble.csv").read_text().splitlines()
    if form != "as it is":
        lines[:4] = [line + ",," for line in lines[:4] if line or form == "padded"]
    with pytest.warns(cf.ReaderWarning, match="Skipped 2 rows above the header"):
        frame = cf.read_data(save("\n".join(lines)))
    assert (list(frame), len(frame)) == (["Country Name", "Country Code", "2000", "2001"], 30)


def test_subtotals_are_left_out_at_any_number():
    with pytest.warns(cf.ReaderWarning, match="600 rows of totals"):
        assert cf.catanova("answer ~ store", FILES / "subtotals.csv", freq="n").nobs == 32995


@pytest.mark.slow
@pytest.mark.parametrize("label", ["Total", "All"])
@pytest.mark.parametrize("place", ["below", "above", "at the end"])
def test_many_subtotals_in_a_long_file(save, label, place):
    n = np.random.default_rng(0).integers(20, 90, (40_000, 2))
    table = pd.DataFrame(n, [f"store {i}" for i in range(len(n))], ["yes", "no"])
    table.insert(0 if place == "above" else 2, label, n.sum(axis=1))
    table.loc["store 30000", label] += 1
    long = table.T.stack().swaplevel() if place == "at the end" else table.stack()
    frame = read_quietly(save(long.rename_axis(["store", "answer"]).rename("n").to_csv()))
    assert frame.loc[frame["answer"] == label, "store"].tolist() == ["store 30000"]
    assert frame.loc[frame["answer"] != label, "n"].sum() == n.sum()


# ---- Labels


def test_labels_that_are_spelt_differently_stay_apart_in_a_factor():
    with pytest.warns(cf.ReaderWarning, match="read as labels, as they are spelt"):
        means = cf.aov("y ~ factor(version)", FILES / "versions.csv").emmeans("version")
    assert sorted(means.index) == ["1.1", "1.10", "1.2", "1.20"]
    with pytest.warns(cf.ReaderWarning) as caught:
        counts = cf.xtabs("~ factor(Q1)", FILES / "multi_select.csv")
    assert {"1", "1,2", "1,10"} <= set(counts.index)
    assert "has lists of choices" in str(caught[-1].message)


def test_reading_such_labels_as_numbers_names_the_remedy(save):
    for path in (FILES / "versions.csv", save('x,g\n1,a\n"2,1",a\n"3,10",b\n')):
        with pytest.warns(cf.ReaderWarning) as caught:
            cf.read_data(path)
        assert "It was read as numbers. If it holds labels, set text=" in str(caught[-1].message)


def test_many_numbers_stay_numbers_with_a_notice(save):
    codes = [f"{i}.1" for i in range(3000)] + ["7.10"]
    path = save("code,g\n" + ",a\n".join(codes * 2) + ",a")
    with pytest.warns(cf.ReaderWarning, match="'7.1', '7.10'.* text="):
        assert len(cf.xtabs("~ factor(code)", path)) == 3000
    assert cf.read_data(save("x,g\n0.0,a\n-0.0,b\n1.5,c"))["x"].tolist() == [0, 0, 1.5]


def test_lists_are_seen_under_any_separator(save):
    with pytest.warns(cf.ReaderWarning, match="'1,10', which may be a list"):
        counts = cf.xtabs("~ q", save("q\tg\n1,3\ta\n1,10\tb\n2,10\ta\n"))
    assert sorted(counts.index) == ["1,10", "1,3", "2,10"]


def test_a_whole_number_is_the_same_with_a_decimal_point(save):
    with pytest.warns(cf.ReaderWarning, match="'1', '1.0'.* read as numbers"):
        counts = cf.xtabs("~ q", save("q,g\n1,a\n1.0,a\n2,b\n1,b\n"))
    assert counts["count"].to_dict() == {1: 3, 2: 1}


# ---- Encodings


def test_portuguese_is_western():
    with pytest.warns(cf.ReaderWarning, match="Windows-1252"):
        answers = cf.read_data(FILES / "portuguese.csv")["situação"]
    assert set(answers) == {"aprovação", "reprovação", "desistência"}


@pytest.mark.parametrize(
    "word", ["SITUAÇÃO", "größer", "hyvää", "«\xa0créé\xa0»", "10\xa0€", "það", "opções", "££££"]
)
def test_other_western_text(save, word):
    with pytest.warns(cf.ReaderWarning, match="Windows-1252"):
        frame = cf.read_data(save(("g,y\n" + f"{word},1\n" * 9).encode("cp1252")))
    assert set(frame["g"]) == {word}


def test_an_old_stata_file_takes_an_encoding():
    with pytest.warns(cf.ReaderWarning, match="not look Western.*encoding="):
        cf.read_data(FILES / "cp1251.dta")
    assert cf.read_data(FILES / "cp1251.dta", encoding="cp1251")["g"][0] == "Москва"
    with pytest.raises(cf.DataError, match="encoding="):
        cf.read_data(FILES / "cp1251.dta", encoding="utf-8")


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_spss_and_sas_files_take_an_encoding(tmp_path, write):
    path = tmp_path / "data"
    write(pd.DataFrame({"g": ["qqqqqq", "bb"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"qqqqqq", "Москва".encode("cp1251")))
    assert cf.read_data(path, encoding="windows-1251")["g"].tolist() == ["Москва", "bb"]


# ---- Stata, SPSS and SAS


def test_only_the_first_data_set_of_a_transport_file_is_read():
    with pytest.warns(cf.ReaderWarning, match="2 data sets, and only the first"):
        assert cf.read_data(FILES / "two_members.xpt")["y"].tolist() == list(range(10))


@pytest.mark.parametrize("dtype", [None, "float32", "Float32", "float32[pyarrow]", "float16"])
def test_single_precision_numbers_are_the_decimals_that_they_stand_for(dtype):
    data = FILES / "float32.dta"
    data = data if dtype is None else pd.read_stata(data).astype({"dose": dtype})
    assert cf.aov("y ~ 1", data, subset="dose <= 0.2").nobs == 8
    assert cf.xtabs("~ dose", data).index.tolist() == [0.1, 0.2, 0.3]
    assert cf.xtabs("~ cut(dose, c(0, 0.2, 1))", data)["count"].tolist() == [8, 4]


def test_any_single_precision_number_is_read_as_numpy_prints_it(tmp_path):
    generator = np.random.default_rng(0)
    x = (generator.normal(size=5000) * 10.0 ** generator.integers(-9, 5, 5000)).astype("float32")
    pd.DataFrame({"x": x}).to_stata(tmp_path / "x.dta", write_index=False)
    assert cf.read_data(tmp_path / "x.dta")["x"].tolist() == [float(str(value)) for value in x]


@pytest.mark.filterwarnings("ignore:Only some values of 'like' have labels")
class TestACodeForNoAnswer:
    WARNING = r"9999 = Don't know.* na=\[9999\]"

    @pytest.mark.parametrize(
        "call",
        [
            lambda data: cf.proportions("~ I(like >= 7)", data),
            lambda data: cf.xtabs("~ cut(like, c(-1, 6, Inf))", data),
            lambda data: cf.xtabs("~ I(like)", data),
            lambda data: cf.xtabs("~ as.numeric(factor(like))", data),
            lambda data: cf.aov("like ~ 1", data),
            lambda data: cf.xtabs("~ like", data, subset="like >= 7"),
            lambda data: cf.xtabs("~ like", data, subset="like >= median(like)"),
        ],
    )
    def test_gives_a_warning_if_it_is_used_as_a_number(self, call):
        for data in (FILES / "dont_know.dta", cf.read_data(FILES / "dont_know.dta")):
            with pytest.warns(cf.DataWarning, match=self.WARNING):
                call(data)

    @pytest.mark.filterwarnings("ignore:Left out 11 rows with a missing value")
    @pytest.mark.parametrize("mark", [9999, "Don't know", None])
    def test_can_be_left_out(self, mark):
        data = cf.scan_data(FILES / "dont_know.dta", na=mark and [mark])
        shares = cf.proportions("~ I(like >= 7)", data, subset=None if mark else "like < 9999")
        assert shares.loc[True, "estimate"] == printed("0.364")

    def test_survives_a_new_name(self):
        data = cf.read_data(FILES / "dont_know.dta").rename(columns={"like": "q"})
        with pytest.warns(cf.DataWarning, match=self.WARNING):
            assert cf.aov("q ~ 1", data).params.item() == pytest.approx((9 * 55 + 11 * 9999) / 110)

    def test_is_known_by_its_code_in_another_language(self, tmp_path):
        frame = pd.DataFrame({"like": [1, 2, 3, 4, 5, 99] * 3})
        frame.to_stata(tmp_path / "a.dta", value_labels={"like": {99: "Weiss nicht"}})
        with pytest.warns(cf.DataWarning, match=r"99 = Weiss nicht.* na=\[99\]"):
            cf.proportions("~ I(like > 3)", tmp_path / "a.dta")
        assert cf.xtabs("~ I(like == 99)", tmp_path / "a.dta")["count"].tolist() == [15, 3]
