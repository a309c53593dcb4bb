"""Files as survey tools and statistics programs export them."""

import bz2
import gzip
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import catformula as cf
from catformula.cli import main
from catformula.data.collect import collect_counts
from catformula.data.study import open_study
from tests.helpers import SMALL_LEVELS, printed, prose

FILES = Path(__file__).parents[1] / "cases" / "files"
BIKE = "`Do you own a bike?` ~ Gender"
SUBHEADER = "under the header"


def noticed(match):
    return pytest.warns(cf.CatformulaWarning, match=match)


def check_bike_by_gender(formula, data):
    assert cf.catanova(formula, data).nobs == 120
    test = cf.chisq_test("~" + formula.replace("~", "+"), data, correction=False)
    assert (test.statistic, test.pvalue) == (printed("0.363"), printed("0.547"))


@pytest.mark.parametrize(
    ("name", "formula"),
    [("subheader", BIKE), ("subheader_blank_names", BIKE), ("question_rows", "Q1 ~ Q2")],
)
@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_rows_under_the_header_are_not_respondents(tmp_path, name, formula, kind):
    path = FILES / f"{name}.csv"
    if kind == "xlsx":
        cells = pd.read_csv(path, header=None, dtype=str)
        cells.to_excel(path := tmp_path / "export.xlsx", header=False, index=False)
    with noticed(SUBHEADER):
        check_bike_by_gender(formula, path)


def test_blank_names_are_made_from_both_rows():
    why = "Why do you cycle? Select all that apply."
    with noticed(SUBHEADER):
        names = cf.read_data(FILES / "subheader_blank_names.csv").columns.tolist()
    assert names[2:] == [why, f"{why} - Health", f"{why} - Speed", "Gender"]


@pytest.mark.parametrize(
    "top",
    [
        "id,Q1,Q2\nRespondent,Do you own a bike,Your gender\n",
        "id,Q1,Q2\n,Do you own a bike?,What is your gender?\n",
        "id,Q1,Q2\nRespondent,Bike,Gender\nQID0,QID1,QID2\n",
        "id,Q1,\n,Response,Q2\n",
        "id,Q1,Q2\nResponse,Response,Response\n",
    ],
)
def test_other_tools_rows_are_found_by_their_look(save, top):
    body = (FILES / "subheader.csv").read_text().split("\n", 2)[2]
    with noticed(SUBHEADER):
        assert len(cf.read_data(save(top + body))) == 120


@pytest.mark.parametrize("first", ["n/a,Yes,Female", "8999,Maybe,Other", ",Maybe,Other"])
def test_an_unusual_first_respondent_stays(save, first):
    body = (FILES / "subheader.csv").read_text().split("\n", 2)[2]
    assert len(cf.read_data(save(f"id,Q1,Q2\n{first}\n{body}"), text="id")) == 121


@SMALL_LEVELS
def test_skip_rows_overrules_the_guess(save, capsys):
    path = FILES / "question_rows.csv"
    check_bike_by_gender("Q1 ~ Q2", cf.scan_data(path, skip_rows=[2, 3]))
    assert len(cf.read_data(path, skip_rows=[2, 3, 50, 123])) == 118
    with noticed("2 cases alone"):
        assert cf.catanova("Q1 ~ Q2", cf.scan_data(path, skip_rows=[])).nobs == 122
    assert main(["catanova", "Q1 ~ Q2", str(path), "--skip-rows", "2", "3"]) == 0
    assert "notice" not in capsys.readouterr().err
    for wrong, message in [(2, "lists rows"), ([0], "skip_rows"), ([2], "inside a row")]:
        with pytest.raises(cf.OptionError, match=message):
            cf.read_data(FILES / "newline_in_name.csv", skip_rows=wrong)


@SMALL_LEVELS
def test_a_second_header_in_a_frame_draws_a_warning():
    rows = pd.read_csv(FILES / "subheader.csv")
    with noticed("1 case alone had a level that no other case has: 'Response', 'Response'"):
        assert "1 case alone" in prose(cf.catanova(BIKE, rows))
    rows.loc[0, "Gender"] = "Male"  # a rare answer to one question is ordinary
    assert cf.catanova(BIKE, rows).nobs == 121


def test_empty_strings_and_excel_errors_in_a_frame_draw_warnings():
    rows = pd.read_stata(FILES / "blank_text.dta")
    with noticed("'reply' has an empty string as a level"):
        cf.catanova("reply ~ arm", rows)
    with noticed("'reply' has Excel's error #DIV/0!"):
        cf.catanova("reply ~ arm", rows.replace({"reply": {"": "#DIV/0!"}}))
    test = cf.chisq_test("~ arm + reply", FILES / "blank_text.dta", correction=False)
    assert test.pvalue == printed("0.02667")


@pytest.mark.parametrize(
    ("name", "nobs", "column", "message"),
    [
        ("duplicate_unused.csv", 120, "`Why?`", "More than one column is called 'Why\\?'"),
        ("bad_bytes_unused.csv", 121, "Comment", r"Row \d+ of column 'Comment'.*--encoding"),
    ],
)
def test_a_fault_stops_only_the_analysis_that_uses_its_column(name, nobs, column, message):
    assert cf.catanova("Bike ~ Gender", FILES / name).nobs == nobs
    with pytest.raises(cf.DataError, match=message):
        cf.catanova(f"Bike ~ {column}", FILES / name)


def test_a_mistyped_date_stops_only_the_analysis_that_uses_it():
    assert cf.catanova("Opinion ~ Age", FILES / "typo_date.sav").nobs == 120
    with pytest.raises(cf.DataError, match="Column 'when'.*a date that cannot be right"):
        cf.catanova("Opinion ~ when", FILES / "typo_date.sav")


def test_a_very_long_comment_is_read(save):
    comment = 'so, ""long""\n' * 30_000
    text = (FILES / "multiline_comment.csv").read_text().replace("first line", comment)
    check_bike_by_gender("Bike ~ Gender", save(text))
    assert cf.read_data(save(text))["Comment"][2].count('"long"') == 30_000


def test_unused_totals_are_not_looked_into(save):
    path = save("g,r,a,b,Sub Total\n" + "x,u,1,2,3\ny,v,2,2,4\nx,v,0,1,1\n" * 3)
    assert cf.catanova("r ~ g", path).nobs == 9
    with noticed("Left out the column 'Sub Total'"):
        assert cf.aov("a ~ . - r - g", path).terms == ["b"]


def test_like_notices_are_merged(save):
    text = (
        ",".join(f"q{i}" for i in range(300))
        + "\n"
        + ("NA," * 299 + "NA\n" + "1," * 299 + "1\n") * 2
    )
    with noticed("2 rows of 'q0'.*also happens in 'q1'.*291 more") as caught:
        cf.read_data(save(text))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "shape"), [("level_named_as_column.csv", (4, 3)), ("multiline_comment.csv", (120, 3))]
)
def test_no_false_notice(name, shape):
    assert cf.read_data(FILES / name).shape == shape


@pytest.mark.parametrize(
    "header", ["Region,2021,2020,2019", "Region,8,9,10", "Region,2019,2020,All years"]
)
def test_numbers_can_be_names(save, header):
    assert cf.read_data(save(f"{header}\nNorth,1,2,9\nSouth,3,4,8\n")).shape == (2, 4)


def test_names_match_regardless_of_white_space():
    fit = cf.catanova("`Part 1 Do you own a bike?` ~ Gender", FILES / "newline_in_name.csv")
    assert fit.nobs == 120


def test_frames_as_r_prints_them(save):
    frame = cf.read_data(FILES / "r_print.dat")
    assert (frame.columns.tolist(), frame.index.tolist()) == (["team", "rank"], list(range(1, 13)))
    assert frame["rank"].sum() == 25
    text = (
        "            view   n\n1 Strongly agree  12\n2           <NA>   3\n3          Agree 140\n"
    )
    with noticed("NA was read as missing"):
        frame = cf.read_data(save(text))
    assert frame.fillna("").to_numpy().tolist() == [["Strongly agree", 12], ["", 3], ["Agree", 140]]


def test_tabs_mixed_with_spaces():
    expected = pd.read_csv(FILES / "tabs_and_spaces.dat", sep=r"\s+")
    assert expected.shape == (12, 3)
    pd.testing.assert_frame_equal(cf.read_data(FILES / "tabs_and_spaces.dat"), expected)


def test_a_real_row_is_not_a_total_by_coincidence(save):
    with noticed("Row 3 is labelled as a total.*kept as data"):
        assert len(cf.read_data(FILES / "word_total.csv")) == 5
    with noticed("kept as data"):
        assert len(cf.read_data(save("days,n\nNone,3\nSome,4\nAll,7\n"))) == 3
    ages = "days,age\nSome,20\nNone,25\nAll,45\nSome,31\nAll,60\nNone,22\nAll,38\nSome,40\n"
    assert len(cf.read_data(save(ages))) == 8


@pytest.mark.parametrize("formula", ["factor(Rating) ~ Gender", "Rating ~ Gender"])
def test_words_among_numbers_are_levels_where_labels_are_wanted(formula):
    path = FILES / "rating_prefer_not.csv"
    with noticed("'Prefer not to say' .4 such rows., so the whole column was read as labels"):
        assert cf.catanova(formula, path).counts.sum().tolist() == [13, 26, 27, 26, 24, 4]
    with pytest.raises(cf.DataError, match="holds numbers, but row"):
        cf.aov("Rating ~ Gender", path)


def test_archives(save, tmp_path):
    expected = pd.read_csv(FILES / "zipped.zip")
    pd.testing.assert_frame_equal(cf.read_data(FILES / "zipped.zip"), expected)
    for level in range(1, 10):
        packed = bz2.compress(expected.to_csv(index=False).encode(), level)
        pd.testing.assert_frame_equal(cf.read_data(save(packed)), expected)
    with zipfile.ZipFile(path := tmp_path / "two.zip", "w") as archive:
        for name in ("a.csv", "b.csv", "__MACOSX/._a.csv"):
            archive.writestr(name, "x,y\n1,2\n")
    with pytest.raises(cf.DataError, match="holds 'a.csv', 'b.csv'. Unpack"):
        cf.read_data(path)
    with pytest.raises(cf.DataError, match="damaged or cut short"):
        cf.read_data(save(path.read_bytes()[:50]))


def test_a_sas_transport_file(save):
    expected = pd.read_csv(FILES / "zipped.zip")
    for path in (
        FILES / "transport.xpt",
        save(gzip.compress((FILES / "transport.xpt").read_bytes())),
    ):
        pd.testing.assert_frame_equal(cf.read_data(path), expected)


@pytest.mark.parametrize("kind", ["por", "xport", "sas7bdat"])
def test_portable_and_sas_files_give_the_papers_result(tmp_path, move, kind):
    if not hasattr(pyreadstat, f"write_{kind}"):
        pytest.skip("This pyreadstat cannot write the file.")
    labels = {name: str for name in move.columns if name != "count"}
    table = move.astype(labels).rename(columns=str.upper)
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "move"))
    assert printed("1520.9572") == cf.catanova("MOVE ~ .", tmp_path / "move", freq="COUNT").C


@pytest.fixture(params=["path", "frame"])
def ratings(request):
    """Ratings from 0 to 10, of which only the two ends have labels."""
    if request.param == "path":
        return FILES / "scale_labels.sav"
    with noticed("Only some values"):
        return cf.read_data(FILES / "scale_labels.sav")


def test_a_labelled_response_is_its_codes(ratings):
    with noticed("codes of 'rating' were used as numbers.*'0 = not at all', '10 = fully'"):
        fit = cf.aov("rating ~ grp", ratings)
    assert (fit.params.iloc[1], fit.fvalue) == (printed("5.666667"), pytest.approx(10))


@pytest.mark.filterwarnings("ignore:Only some values")
def test_a_labelled_predictor_keeps_its_codes(ratings):
    raw = pyreadstat.read_sav(str(FILES / "scale_labels.sav"))[0]
    line = stats.linregress(raw["rating"], raw["hours"])
    for score in ("as.numeric(rating)", "I(rating)", "ifelse(rating > 99, 0, rating)"):
        fit = pickle.loads(pickle.dumps(cf.aov(f"hours ~ {score}", ratings)))
        np.testing.assert_allclose(fit.params, [line.intercept, line.slope])
        assert "10 = fully" in prose(fit)
        for new in ("fully", 10):
            assert fit.predict({"rating": new})[0] == pytest.approx(
                line.intercept + 10 * line.slope
            )
    for subset, n in [("rating >= 9", 5), ("rating %in% c(0, 1)", 4), ("rating != 'fully'", 9)]:
        assert cf.aov("hours ~ 1", ratings, subset=subset).nobs == n
    for variable in ("rating", "factor(rating)", "ordered(rating)"):
        cells = collect_counts(open_study(f"grp ~ {variable}", ratings, freq=None, missing="drop"))
        assert cells.key(cells.formula.predictors[0]).scores.tolist() == [0, 1, 5, 8, 9, 10]


def test_labels_that_are_numbers_outrank_their_codes(tmp_path):
    doses, y = [10, 10, 20, 20, 80, 80], [1.0, 2, 2, 4, 9, 7]
    pd.DataFrame({"dose": pd.Categorical(list(map(str, doses))), "y": y}).to_stata(
        tmp_path / "a.dta"
    )
    slope = cf.aov("y ~ I(dose)", tmp_path / "a.dta").params.iloc[1]
    assert slope == pytest.approx(stats.linregress(doses, y).slope)


def test_the_weight_of_an_spss_file_is_named():
    path = FILES / "weight_by_cases.sav"
    with noticed("weights its cases by 'wt'.*freq='wt'"):
        assert cf.catanova("vote ~ grp", path).nobs == 40
    with noticed("looks like survey weights"):
        assert cf.catanova("vote ~ grp", path, freq="wt").nobs == 88
    with noticed("looks like survey weights"):
        assert cf.xtabs("vote ~ grp", path, freq="wt").shape == (2, 2)  # codes are not counts


def test_the_labels_of_tick_boxes_are_not_a_case(save):
    with noticed(SUBHEADER):
        rows = cf.read_data(
            save("Gender,Owns,\n,Bike,Car\n" + "M,Bike,\nF,,Car\nF,Bike,Car\n" * 10)
        )
    assert rows.count().to_dict() == {"Gender": 30, "Owns": 20, "Owns - Car": 20}


def test_a_last_row_that_is_taken_for_a_note_can_be_kept(save):
    path = save("party,age\n" + "Labour,31\nGreen,44\n" * 10 + "Scottish National Party,\n")
    with noticed(r"as a note.*skip_rows=\[\]"):
        assert len(cf.read_data(path)) == 20
    assert len(cf.read_data(path, skip_rows=[])) == 21


def test_blank_lines_in_a_file_of_one_column_get_a_notice(save):
    with noticed("Left out 2 blank lines"):
        assert len(cf.read_data(save('answer\nyes\n\nno\n""\nyes\n\n'))) == 3


def test_a_name_of_several_lines_is_not_taken_for_blank_lines(save):
    assert len(cf.read_data(save('"Do you\nagree?"\nyes\nno\nyes\n'))) == 3


def test_a_first_case_who_ticks_every_box_is_kept(save):
    text = "Other,Car,Bus,Bike,\n,x,x,x,late\n,x,,x,\n,,x,,\n,x,,x,ill\n,x,x,,\n,,,x,\n"
    assert len(cf.read_data(save(text))) == 6


def test_a_blank_name_does_not_make_a_case_the_header(save):
    text = "name,sex,smoker,town,\nAl,m,,A,\nBo,f,yes,A,\nCy,m,no,B,moved\nDi,f,no,A,\n"
    assert cf.read_data(save(text))["name"].tolist() == ["Al", "Bo", "Cy", "Di"]
    with noticed(SUBHEADER):
        rows = cf.read_data(
            save("ID,Why,,Sex\n,Cost,Health,\n" + "1,,Health,F\n2,Cost,Health,M\n" * 5)
        )
    assert rows["Sex"].tolist() == ["F", "M"] * 5


def test_a_title_is_skipped_above_a_header_with_years_and_a_blank_name(save):
    with noticed("above the header"):
        rows = cf.read_data(
            save("Region,North,,\nsex,,2019,2020\nM,young,10,20\nM,old,30,40\nF,old,35,46\n")
        )
    assert list(rows) == ["sex", "V2", "2019", "2020"]
