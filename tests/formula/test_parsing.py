from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import catformula as cf
from catformula.formula.parse import parse_formula
from catformula.formula.tokens import spell
from tests.helpers import all_printed, printed, prose, random_rows


def labels(text, columns="yabcx", **options):
    return [term.label for term in parse_formula(text, list(columns), **options).terms]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ (a + b)**2", ["a", "b", "a:b"]),
        ("y ~ x + a", ["x", "a"]),
        ("y ~ b + a:b", ["b", "a:b"]),
        ("y ~ a:b + b:a", ["a:b"]),
        ("y ~ log( x ) + log(x)", ["log( x )"]),
        ("y ~ . - c", ["a", "b", "x"]),
        ("y ~ (. - c - x)^2", ["a", "b", "a:b"]),
        ("y ~\n  a +\n  b", ["a", "b"]),
        ("log(y) ~ a:.", ["a", "a:b", "a:c", "a:x"]),
    ],
)
def test_terms_keep_r_order_and_the_typed_spelling(text, expected):
    assert labels(text) == expected


def test_dot_leaves_out_counts_and_weights():
    rows = random_rows(0)[["y", "a", "n", "w"]]
    assert cf.aov("y ~ .", rows, freq="n", weights=rows["w"]).terms == ["a"]


def test_dot_and_power_on_the_unbalanced_case(case):
    assert cf.aov("y ~ .", case("unbalanced")).terms == ["a", "b", "x"]
    assert cf.aov("y ~ (a + b)^2", case("unbalanced")).terms == ["a", "b", "a:b"]


@pytest.mark.parametrize("text", ["y ~ A + B + C", "y ~ C(A) + B + C(C)", "y ~ C(A) + B + C"])
def test_a_column_called_c_lives_beside_the_function(case, text):
    assert cf.aov(text, case("names")).params.tolist() == pytest.approx([12.75, -4, -2.5, -4.5])


@pytest.mark.parametrize(
    ("name", "slope"),
    [
        ("`dose mg`", "1.214286"),
        ('Q("dose mg")', "1.214286"),
        ("leaf.len", "0.536341"),
        ("`a-b`", "-0.403397"),
    ],
)
def test_awkward_names(case, name, slope):
    assert cf.aov(f"y ~ {name}", case("names")).params[name] == printed(slope)


def test_a_python_keyword_is_a_name(case):
    rows = case("names")
    means = rows.groupby("class")["y"].mean()
    assert cf.aov("y ~ class", rows).params["class[T.m]"] == pytest.approx(means["m"] - means["k"])


def test_caret_is_a_power_inside_i(case):
    assert cf.aov("y ~ I(x^2)", case("power")).params.tolist() == all_printed("0.542373 1.008195")


@pytest.mark.parametrize(
    "name",
    [
        "I",
        "T",
        "Sum",
        "log",
        "größe",
        "आयु",
        "年齢",
        "a`b",
        "a\\",
        ".",
        "1",
        "Intercept",
        "Total",
        "np.pi",
        "a ~ b",
    ],
)
def test_any_name_works(name):
    rows = random_rows(1)
    renamed = rows[["r", "a"]].rename(columns={"a": name})
    fit = cf.catanova(f"r ~ {spell(name)}", renamed)
    assert fit.tau == pytest.approx(cf.catanova("r ~ a", rows).tau)
    assert len(fit.anova()) == 2
    assert len(fit.params) == 3
    assert fit.effect(fit.terms[0])["tau"] == pytest.approx(fit.tau)


def test_an_option_is_not_captured_by_a_column_of_its_name():
    rows = random_rows(1).assign(F=1, Sum=2)
    assert "[S.a0]" in cf.aov("y ~ C(a, Sum)", rows).params.index[1]
    assert cf.xtabs("~ cut(x, c(-9, 0, 9), right=F)", rows).index.tolist() == ["[-9,0)", "[0,9)"]


def test_names_and_values_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    rows = pd.DataFrame({code: [code, "b"] * 6, "r": list("xyz") * 4})
    assert cf.catanova("r ~ .", rows).params.shape == (2, 3)
    with pytest.raises(cf.FormulaError, match="cannot call open"):
        cf.catanova(f"r ~ {code}", rows)
    assert not list(tmp_path.iterdir())


def test_a_variable_in_scope_is_not_a_column(case):
    dose = list(range(9))  # noqa: F841
    with pytest.raises(cf.FormulaError, match="no column 'dose'"):
        cf.aov("y ~ dose", case("oneway"))


def test_an_error_points_at_its_place_and_suggests_a_name(move):
    with pytest.raises(cf.FormulaError) as caught:
        cf.catanova("Move ~ Race + Gendr", move)
    assert str(caught.value).splitlines() == [
        "The data has no column 'Gendr'. Did you mean 'Gender'?",
        "    Move ~ Race + Gendr",
        "                  ^^^^^",
    ]


def test_another_letter_case_is_found_only_if_one_column_fits(move):
    assert "'race' was taken to be the column 'Race'" in prose(
        cf.catanova("Move ~ race", move, freq="COUNT")
    )
    with pytest.raises(cf.FormulaError, match="any of the columns 'Race', 'RACE'"):
        cf.catanova("Move ~ race", move.assign(RACE=1), freq="count")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y", "needs a '~'"),
        ("y ~", "Expected a term"),
        ("y ~ a +", "a term"),
        ("y ~ (a + b", "Unmatched"),
        ("y ~ log(x", "never closed"),
        ("y ~ `a", "never closed"),
        ("y ~ a b", "backticks"),
        ("y ~ 2nd", "backticks"),
        ("y ~ 'a'", "backticks"),
        ("y ~ a$b", "cannot contain"),
        ("y x ~ a", "one variable"),
        ("y ~ a ~ b", "only one"),
        ("y ~ a + 2", "not a term"),
        ("y ~ a * 0", "added or subtracted"),
        ("y ~ a^b", "whole number"),
        ("y ~ a + y", "is the response"),
        ("y ~ a + (1 | b)", "Random effects are written with Error"),
        ("y ~ a | b", r"fit a \* b and call pairwise"),
        ("y ~ facter(a)", "Did you mean 'factor'"),
        ("y ~ np.cumsum(x)", "compute that as a column"),
        ("y ~ log(a)", "needs numbers"),
        ("y ~ poly(x, 0)", "whole number"),
        ("y ~ cut(x)", "missing a required argument"),
        ("y ~ scale(x, centre=TRUE)", "unexpected keyword"),
        ("y ~ mean(x)", "is a constant"),
        ("y ~ I(x + c(1, 2))", "list of constants"),
        ("y ~ relevel(a, 'zz')", "not a level"),
        ("y ~ relevel(factor(n + 1), 2)", "also the position"),
        ("y ~ 0", "empty"),
        ("~ a", "left of '~'"),
        (None, "must be a string"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(cf.FormulaError, match=message):
        cf.aov(text, random_rows(0))


MANY = [f"v{i}" for i in range(40)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ " + "a + " * 3000 + "a", "12,005 characters; the limit is 10,000"),
        ("y ~ " + "(" * 60 + "a" + ")" * 60, "nesting"),
        ("y ~ " + "-" * 2000 + "a", "nesting"),
        ("y ~ I(" + "-" * 2000 + "a)", "nesting"),
        ("y ~ I(a" + "+a" * 2000 + ")", "nesting"),
        ("y ~ " + "*".join(MANY), "terms; the limit is 500"),
        ("y ~ .^40", "terms; the limit is 500"),
    ],
    ids=range(7),
)
def test_limits(text, message):
    with pytest.raises(cf.LimitError, match=message):
        parse_formula(text, ["y", "a", *MANY])


def test_a_long_sum_is_not_too_deep():
    assert labels("y ~ " + "a+" * 4000 + "b") == ["a", "b"]


ROWS = random_rows(3, n=30)


def one_of(words):
    return st.sampled_from(words.split())


ATOMS = one_of("a b x n y r 0 1 2 -1 0.5 1e400 'a1' TRUE NULL Sum Inf c(1,2) c() . `a`")
FUNCTIONS = one_of(
    "I C factor cut poly scale relevel log sqrt ifelse quantile mean c seq Q cbind Treatment Poly "
    "as.numeric round np.isnan np.where np.bitwise_and np.clip ordered"
)
OPERATORS = one_of("+ - * / : ^ %in% %% == < & |")
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, OPERATORS, inner)
        | st.builds(
            lambda name, parts: f"{name}({', '.join(parts)})",
            FUNCTIONS,
            st.lists(inner, max_size=3),
        )
    ),
    max_leaves=6,
)
SOUP = st.lists(ATOMS | FUNCTIONS | OPERATORS | st.sampled_from("~(),=[]`'! "), max_size=12).map(
    "".join
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@settings(max_examples=1500)
@given(
    st.text()
    | SOUP
    | st.builds("{} ~ {}".format, st.sampled_from("yr") | EXPRESSIONS, SOUP | EXPRESSIONS)
    | st.builds(
        "{} ~ {}({}, {})".format,
        st.sampled_from("yr"),
        FUNCTIONS,
        st.sampled_from("axn"),
        EXPRESSIONS,
    ),
    st.sampled_from([cf.aov, cf.catanova]),
)
def test_any_text_gives_a_result_or_our_error(text, analyse):
    with suppress(cf.CatformulaError):
        fit = analyse(text, ROWS)
        assert "Formula" in str(fit)
        assert len(fit.predict(ROWS)) == len(ROWS)
