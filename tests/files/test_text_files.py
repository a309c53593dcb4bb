import bz2
import gzip
import io
import lzma
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import catformula as cf
from tests.helpers import printed, prose

CLEAN = """city,kind,y,n
Zürich,old one,1.5,1200
Zürich,new,2.25,7
Lyon,old one,-3,40
Lyon,new,4,12345
"""
EXPECTED = pd.DataFrame(
    {
        "city": ["Zürich"] * 2 + ["Lyon"] * 2,
        "kind": ["old one", "new"] * 2,
        "y": [1.5, 2.25, -3, 4],
        "n": [1200, 7, 40, 12345],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
QUOTED = EXPECTED.to_csv(index=False, quoting=2, lineterminator="\n")


def check(frame, expected=EXPECTED):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


SILENT_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("ü", "u\u0308", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "decimal commas and thousands": SEMICOLONS.replace("1200", "1.200").replace("12345", "12.345"),
    "thousands": CLEAN.replace("1200", '"1,200"').replace("12345", '"12,345"'),
    "thousands by space": CLEAN.replace("1200", "1\u202f200").replace("12345", "12'345"),
    "a true minus": CLEAN.replace("-3", "−3"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " ,\xa0 ").replace("\n", " \n"),
    "quotes": QUOTED,
    "quotes and spaces": QUOTED.replace(",", " , "),
    "white space": QUOTED.replace(",", "   "),
    "white space and decimal commas": QUOTED.replace(",", " ").replace(".", ","),
    "aligned for the eye": """city     kind      y      n
-------  -------   ----   -----
Zürich   old one   1.5    1200
Zürich   new       2.25   7
Lyon     old one   -3     40
Lyon     new       4      12345
""",
    "empty rows": "\n,,,\n" + CLEAN.replace("\nLyon", "\n  \n,,,\nLyon") + ",,,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "a separator after each row": CLEAN.replace("\n", ",\n").replace("n,\n", "n\n", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
}
NOTICED_FORMS = {
    "windows-1252": (CLEAN.encode("cp1252"), "Windows-1252"),
    "a title": ("Table 3: visits\n" + CLEAN, "1 row above the header in row 2"),
    "a title with a comma": ("Visits, 2024\n\n" + CLEAN, "above the header"),
    "a padded title": ("Visits,,,\nExported,today,,\n,,,\n" + CLEAN, "2 rows above the header"),
    "a title over white space": (
        "Visits made to the two cities\n" + QUOTED.replace(",", " "),
        "above",
    ),
    "a note": (CLEAN + "Source: a survey\n", "below the data as a note, from row 6"),
    "padded notes": (CLEAN + ",,,\nCounts are of people,,,\n* not of visits,,,\n", "2 rows below"),
    "a note with commas": (CLEAN + "Source: Table 1, 2, 3, 4\n", "below the data"),
    "a total row": (CLEAN + "Total,,4.75,13592\n", "1 row of totals, from row 6"),
    "a total of one column": (CLEAN + ",TOTAL,,13592\n", "1 row of totals"),
    "subtotals": (
        CLEAN.replace("Lyon,old", "Zürich Total,,3.75,1207\nLyon,old")
        + "Lyon,Total,1,12385\nGrand Total,,4.75,13592\n",
        "3 rows of totals",
    ),
    "two files joined": (
        CLEAN.replace("Lyon,old", "city,kind,y,n\nLyon,old"),
        "1 repeat of the header",
    ),
}


@pytest.mark.parametrize("content", SILENT_FORMS.values(), ids=SILENT_FORMS)
def test_forms_that_need_no_notice(save, content):
    check(cf.read_data(save(content)))


@pytest.mark.parametrize(("content", "notice"), NOTICED_FORMS.values(), ids=NOTICED_FORMS)
def test_forms_that_get_a_notice(save, content, notice):
    with pytest.warns(cf.CatformulaWarning, match=notice):
        check(cf.read_data(save(content)))
    with pytest.warns(cf.CatformulaWarning, match=notice):
        fit = cf.aov("y ~ city", save(content), freq="n")
    assert fit.nobs == 13592
    assert notice in prose(fit)


@pytest.mark.parametrize(
    "content",
    [
        '"","g","y"\n"1","a b",1.5\n"2","say ""c""",2\n"3","NA",3\n',
        '"";"g";"y"\n"1";"a b";1,5\n"2";"say ""c""";2\n"3";"NA";3\n',
        '"g" "y"\n"1" "a b" 1.5\n"2" "say \\"c\\"" 2\n"3" "NA" 3\n',
        'g\ty\n1\ta b\t1.5\n2\tsay "c"\t2\n3\t"NA"\t3\n',
    ],
    ids=["write.csv", "write.csv2", "write.table", "write.table with tabs"],
)
def test_files_from_r(save, content):
    check(
        cf.read_data(save(content)),
        pd.DataFrame({"g": ["a b", 'say "c"', "NA"], "y": [1.5, 2, 3]}, [1, 2, 3]),
    )
    assert cf.aov("y ~ .", save(content)).terms == ["g"]


def test_row_names_can_be_a_predictor(save):
    path = save('"","Lived","Died"\n"B",75,25\n"K",80,20\n')
    assert (
        cf.chisq_test(path).statistic
        == cf.chisq_test("cbind(Lived, Died) ~ rownames", path).statistic
        == printed("0.71685")
    )


def test_row_names_do_not_hide_forgotten_counts(save, move):
    with pytest.warns(cf.CatformulaWarning, match="freq='count'"):
        cf.catanova("Move ~ Race", save(move.to_csv()))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    check(cf.read_data("-"))


def test_a_bare_na_is_missing_unless_kept(case_path):
    path = case_path("na_levels")
    with pytest.warns(cf.CatformulaWarning, match=r"NA was read as missing in 3 rows.*na=\[\]"):
        assert cf.rtable("y ~ g", cf.read_data(path).dropna()).index.tolist() == [
            "high",
            "low",
            "Nan",
            "None",
        ]
    assert cf.aov("y ~ g", cf.scan_data(path, na=[])).fvalue == printed("156.9")


def test_labels_stay_labels(save):
    frame = cf.read_data(
        save("a,b,c,d,e\n007,1-2,None,TRUE,12345678901234567890\n7,3-4,null,FALSE,1\n")
    )
    assert frame.to_numpy().tolist() == [
        ["007", "1-2", "None", "TRUE", "12345678901234567890"],
        ["7", "3-4", "null", "FALSE", "1"],
    ]
    assert cf.read_data(save("a,y\n1.1,1\n1.10,2\n"), text=["a"])["a"].tolist() == ["1.1", "1.10"]


@pytest.mark.parametrize("twin", ["LYON", "Lyon.", "Ｌｙｏｎ"])
def test_labels_that_differ_only_in_case_or_the_like_are_named(save, twin):
    path = save(CLEAN.replace("Lyon,new", f"{twin},new"))
    with pytest.warns(cf.CatformulaWarning, match=f"letter case.*'{twin}'"):
        fit = cf.aov("y ~ city", path, freq="n")
    assert (fit.df_model, prose(fit).count("letter case")) == (2, 1)


def test_a_stray_word_is_reported_with_its_row(save):
    path = save(CLEAN.replace("2.25", "n/a"))
    with pytest.raises(cf.DataError, match=r"'y' holds numbers, but row 3 has 'n/a'.*--na.*--text"):
        cf.aov("n ~ y", path)
    assert np.isnan(cf.read_data(path, na=["n/a"])["y"][1])
    assert cf.read_data(path, text="y")["y"][1] == "n/a"
    assert cf.catanova("kind ~ city", path, freq="n").nobs == 13592


@pytest.mark.parametrize("negative", ["({})", "{}-"])
def test_accountants_negatives_do_not_become_labels_in_silence(save, negative):
    text = "g,y\na,1.5\n" + "".join(f"b,{negative.format(x)}\n" for x in (2.5, 3.5))
    with pytest.warns(cf.CatformulaWarning, match="holds numbers, but row 3"):
        assert cf.read_data(save(text))["y"][0] == "1.5"


def test_an_open_ended_class_makes_labels_with_a_notice(save):
    with pytest.warns(cf.CatformulaWarning, match="row 5 has '3\\+'.*read as labels"):
        assert cf.read_data(save("kids,y\n0,5\n1,6\n2,7\n3+,8\n"))["kids"].tolist() == [
            "0",
            "1",
            "2",
            "3+",
        ]


@pytest.mark.parametrize(
    "content",
    ["g;y\na;1,234\nb;5,678\n", 'g,y\na,"1,234"\nb,"5,678"\n', "g\ty\na\t1,234\nb\t5,678\n"],
)
def test_an_ambiguous_number_needs_the_decimal_mark(save, content):
    with pytest.raises(cf.DataError, match=r"Is '1,234', in row 2 of column 'y'.*--decimal"):
        cf.read_data(save(content))
    assert cf.read_data(save(content), decimal=".")["y"].tolist() == [1234, 5678]
    assert cf.read_data(save(content), decimal=",")["y"].tolist() == [1.234, 5.678]


def test_counts_are_whole_numbers(save):
    with pytest.warns(cf.CatformulaWarning, match="thousands separator"):
        assert cf.xtabs("people ~ g", save("g;people\na;1.234\nb;56\n"))["count"].tolist() == [
            1234,
            56,
        ]


def test_a_total_column(save):
    path = save("dose,yes,no,Total\n1,10,20,30\n2,15,5,20\n3,1,1,2\nTotal,26,26,52\n")
    with pytest.warns(cf.CatformulaWarning) as caught:
        frame = cf.read_data(path)
    assert sorted(str(w.message)[:16] for w in caught) == ["Left out 1 row o", "Left out the col"]
    check(frame, pd.DataFrame({"dose": [1, 2, 3], "yes": [10, 15, 1], "no": [20, 5, 1]}))
    assert cf.read_data(path, keep_totals=True, text=["dose"]).shape == (4, 4)
    with pytest.warns(cf.CatformulaWarning):
        assert cf.catanova("cbind(yes, no) ~ .", path).terms == ["dose"]
    with pytest.warns(cf.CatformulaWarning):
        assert cf.rtable("Total ~ dose", path)["Total"].tolist() == [30, 20, 2]


def test_a_total_that_does_not_add_up_is_kept(save):
    with pytest.warns(cf.CatformulaWarning, match="Row 4 is labelled as a total"):
        assert len(cf.read_data(save("brand,n,Total\nShell,3,1\nBP,4,2\nTotal,9,4\n"))) == 3
    assert len(cf.read_data(save("days,y\nSome,3.1\nNone,4\nAll,7\n".replace("7", "9")))) == 3
    with pytest.warns(cf.CatformulaWarning, match="labelled as a total"):
        assert len(cf.read_data(save("brand,y\nShell,103.1\nBP,104.2\nTotal,207.9\n"))) == 3


def test_a_pivot_table(save):
    path = save("year,a,b,n\n2020,p,u,1\n,,v,2\n,q,u,3\n2021,q,u,4\n,,v,\n")
    with pytest.warns(cf.CatformulaWarning, match="pivot table.*'year', 'a'.*--fill-down"):
        assert cf.read_data(path)["a"].isna().sum() == 2
    filled = {
        "year": [2020] * 3 + [2021] * 2,
        "a": list("ppqqq"),
        "b": list("uvuuv"),
        "n": [1, 2, 3, 4, np.nan],
    }
    check(cf.read_data(path, fill_down=True), pd.DataFrame(filled))
    assert cf.read_data(path, fill_down=["a"])["year"].isna().sum() == 3


def test_options_settle_the_layout(save):
    check(
        cf.read_data(
            save(("p!q!r!s\n" + CLEAN.replace(",", "!")).encode("cp850")),
            sep="!",
            encoding="cp850",
            header_row=2,
        )
    )
    headless = save(CLEAN.partition("\n")[2])
    check(cf.read_data(headless, names=list(EXPECTED)))
    with pytest.warns(cf.CatformulaWarning, match="looks like data"):
        cf.read_data(headless)
    assert cf.read_data(save("a,,c\nx,1,2\ny,3,4\n")).columns.tolist() == ["a", "V2", "c"]
    assert cf.read_data(save("Move\nTo West\nTo East\nStay\n"))["Move"].tolist() == [
        "To West",
        "To East",
        "Stay",
    ]
    assert cf.read_data(save("Region,2019,2020\nNorth,1,2\nSouth,3,4\n")).shape == (2, 3)


@pytest.mark.parametrize(
    ("content", "notice", "n_rows"),
    [
        (CLEAN.replace("2.25,7", "2.25"), "1 row had too few fields, the first being row 3", 4),
        ('g,h\na,"5 inch\nb,6"\nc,d\n', "line 2, a quoted value runs over lines", 2),
    ],
)
def test_no_row_is_lost_without_a_notice(save, content, notice, n_rows):
    with pytest.warns(cf.CatformulaWarning, match=notice):
        assert len(cf.read_data(save(content))) == n_rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "More than one column"),
        (CLEAN.replace("1200", "1,200"), "Row 2 has 5 fields where the header has 4"),
        (CLEAN.replace("new,2", '"new,2'), "line 3.*never closed"),
        ("g;y\na;1.5\nb;2,5\n", "mixes decimal marks"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), "--encoding"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0 old Excel", "Save it as .xlsx"),
    ],
    ids=range(9),
)
def test_unreadable_files_are_explained(save, content, message):
    with pytest.raises(cf.DataError, match=message):
        cf.read_data(save(content))


def test_paths_and_options_are_checked(save, tmp_path):
    with pytest.raises(cf.DataError, match="no file"):
        cf.read_data(tmp_path / "absent.csv")
    with pytest.raises(cf.DataError, match="Cannot read"):
        cf.read_data(tmp_path)
    for options in (
        {"sep": "::"},
        {"encoding": "rot13"},
        {"decimal": ";"},
        {"sheet": 1},
        {"text": ["z"]},
        {"header_row": 0},
    ):
        with pytest.raises(cf.OptionError):
            cf.read_data(save(CLEAN), **options)


PIECES = st.sampled_from(
    [
        *',;\t \n\n\r"\0',
        "a",
        "b",
        "y",
        "1",
        "2.5",
        "1,234",
        "007",
        "NA",
        "Total",
        "Inf",
        "é",
        "Source: x",
        "1e999",
    ]
)
FIELDS = st.lists(PIECES, max_size=2).map("".join)
GRIDS = st.lists(st.lists(FIELDS, min_size=2, max_size=3).map(",".join), max_size=6).map("\n".join)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@settings(max_examples=1200)
@given(
    st.binary()
    | (st.text() | st.lists(PIECES).map("".join) | GRIDS.map("a,b,y\n".__add__)).map(str.encode),
    st.booleans(),
)
def test_any_content_gives_a_result_or_our_error(tmp_path_factory, content, fill_down):
    path = tmp_path_factory.getbasetemp() / "arbitrary.csv"
    path.write_bytes(content)
    with suppress(cf.CatformulaError):
        assert isinstance(cf.read_data(path, fill_down=fill_down), pd.DataFrame)
    with suppress(cf.CatformulaError):
        assert cf.catanova("a ~ b", path).nobs > 1
