"""What is guessed of the user's meaning, from the names, words and values in the data.

No published rule stands behind any of these. The patterns are common spellings, unless a comment
names the program that writes them, and the numbers are our own judgement. docs/guesses.md tells
users of each guess and how to overrule it, so change the two together.
"""

import re

# ---- The names of columns
# A name can decide whether there is a warning or a note. It changes no number without a warning.

# A column of counts.
COUNT_NAME = re.compile(r"n|num(ber)?|cases|(.*[ _.])?(counts?|freq(uency)?)", re.IGNORECASE)
# A column of survey weights.
WEIGHT_NAME = re.compile(
    r".*(weight|wgt|wght).*|(.*[ _.])?(p?wts?|pw)([ _.\d].*)?|wt.*|.*wt", re.IGNORECASE
)
# A column that labels the subjects of repeated measures.
SUBJECT_NAME = re.compile(
    r"(.*[ _.])?(p?id|subj(ect)?s?|participant|person|patient|respondent|student|pupil|child|user|"
    r"animal|mouse|rat|chick)[ _.]?(id|no|nr|num(ber)?)?",
    re.IGNORECASE,
)
# A column that labels blocks, whose labels are meant to recur under every condition.
BLOCK_NAME = re.compile(r"(.*[ _.])?(bl(oc)?k|rep(licate)?|field|plot|site)s?", re.IGNORECASE)
# A factor that usually varies between subjects, not within them.
GROUP_NAME = re.compile(
    r"(.*[ _.])?(grp|group|arm|sex|gender|cohort|strain|genotype)", re.IGNORECASE
)

# ---- The values of a column

# A column of numbers may be codes for levels if it has up to FEW_VALUES distinct values. One with
# more than MANY_VALUES is taken as continuous if it has fractions or is the response. So is one
# with more than FEW_VALUES (half as many, with fractions) that averages under two cases a value.
FEW_VALUES, MANY_VALUES = 10, 20
# A factor is taken for an ID if its number of levels exceeds this share of the number of cases. It
# is refused only if it also exceeds limits.IDENTIFIER_LEVELS.
IDENTIFIER_SHARE = 0.9
# screen cuts a numeric column into N_BANDS quantile bands if it is continuous, if it has more than
# MOST_UNBANDED_VALUES distinct values, or if it has more than FEW_VALUES and they average fewer
# than CASES_FOR_EACH_VALUE cases each.
N_BANDS, MOST_UNBANDED_VALUES, CASES_FOR_EACH_VALUE = 5, 100, 10
# Whole numbers that occur once each are taken for serial numbers if each differs from its place in
# an evenly spaced sequence by less than this share of their range.
SERIAL_UNEVENNESS = 0.1
# Codes of this form may mark missing answers, if they lie beyond the other values by a gap that is
# wider than any among those. It must be STRAY_CODE_GAP times as wide, unless they are negative or
# run up to 9, 99 or the like, in as many digits as the lowest has.
MISSING_CODE, STRAY_CODE_GAP = re.compile(r"-\d+|[6-9]+"), 2
# Negative codes need no gap if the other values run to this many times their size, as incomes do.
NEGATIVE_CODE_RATIO = 10
# A code with a label such as "89 or older" or "8+" is an answer, however far it is from the rest.
OPEN_ENDED_LABEL = re.compile(r"\d ?\+|\d.* (or|and) (more|older|over|above|up)\b", re.IGNORECASE)
# In a column that is mostly words, a number of this form marks a missing answer.
CODE_AMONG_WORDS = re.compile(r"-\d+|9+[789]")
# A label with these words marks a missing answer. So does any in OFF_SCALE but "other".
NO_ANSWER_WORDS = re.compile(
    r"\b(refus(ed|al)|(dont|do not) know|inapplicable|iap|not in universe|skipped|"
    r"not (applicable|asked|answered|ascertained)|no (answer|response)|prefer not to)\b"
)
# simpson tries a column as the stratum if it has up to this many levels.
MOST_STRATA_SCREENED = 50
# Up to MOST_STRAY_CASES cases that share no level with the rest are suspected of being a stray row,
# such as a second header, if the data has at least LEAST_CASES_BESIDE_STRAYS cases in all.
MOST_STRAY_CASES, LEAST_CASES_BESIDE_STRAYS = 2, 20

# ---- Counts, codes and weights

# Data of up to this many rows and columns may be a table of counts that lacks its freq=.
LARGEST_TYPED_TABLE, WIDEST_TYPED_TABLE = 10_000, 50
# A freq= column is suspected of holding survey weights if it averages at least LARGE_WEIGHT, and
# the data has more than ROWS_FOR_EACH_CELL rows per cell. A name that matches WEIGHT_NAME needs
# only a repeated cell.
LARGE_WEIGHT, ROWS_FOR_EACH_CELL = 50, 8
# Numbers on the left of a formula that were added up as counts may really be an outcome's codes, if
# some cell has several rows and the numbers average less than this.
SMALL_CODE = 10
# Counts passed directly to gof_test may really be one code per case, if each distinct number occurs
# more than this many times on average.
CODE_REPEATS = 10
# A subset that splits none of a full table's cells is taken to rule out the cells that it empties,
# if the rows hold counts or it leaves out at least this many.
LEAST_ROWS_RULED_OUT = 10
# Probabilities whose sum is farther than this from 1 get a warning that a level or a digit may be
# missing.
PROBABILITY_ROUNDING = 0.02
# Two levels, of which the second is more likely meant as the event or the exposed group.
NO_THEN_YES = [("0", "1"), ("0.0", "1.0"), ("false", "true"), ("no", "yes"), ("n", "y")]

# ---- Totals

# The label of a total in a file. "Black Total" is how a pivot table labels the subtotal of Black.
TOTAL_LABEL = re.compile(
    r"(?:(?:grand|row|column|sub)[ -]?|(?P<group>.+?) (?:sub-?)?)?total[se]?:?"
    r"|totals? (?:\(.*\)|for .+)|sub-?totals?:? .+"
    r"|(?P<weak>all|sum|overall|summe|gesamt|insgesamt|ensemble|totaal)",
    re.IGNORECASE,
)
# Every match of TOTAL_LABEL contains one of these stems, which allows a fast search of the raw
# bytes. A stem in the first list can occur anywhere, and one in the second must be the only word.
TOTAL_STEMS = ([b"tota"], [b"all", b"sum", b"gesamt", b"ensemble"])
# The label is looked for in this many columns.
LABEL_COLUMNS = 20
# The label of the last row or column of a typed-in table, as pandas, R and xtabs write it.
MARGIN_LABEL = re.compile(r"\s*((grand )?totals?|all|sum)\s*", re.IGNORECASE)
# A total of rounded numbers may differ from their sum by at most this share of the total.
TOTAL_ROUNDING = 0.005
# A row that equals the sum of other rows is taken for a total only if its entries add up to at
# least this, since smaller counts match by coincidence too often. A row that is labelled as a total
# can qualify in other ways.
LEAST_CONVINCING_TOTAL = 20

# ---- The layout of a file

# The header is looked for in this many rows.
DEEPEST_HEADER = 50
# How a note under a table opens.
NOTE_OPENING = re.compile(r"(sources?|notes?|n\.?b\.?|data|key) ?[:.]|[*†‡#]+ ?\w+ |```", re.I)
# What SurveyMonkey and Qualtrics write in the rows under the header.
SURVEYMONKEY_LABELS = {"Response", "Open-Ended Response"}
QUALTRICS_ID = re.compile(r"\{\s*['\"]ImportId['\"]")
# At most MOST_SUBHEADERS rows under the header are taken to describe the columns. A text that never
# recurs in a column of labels is evidence of such a row only if there are at least
# LEAST_ROWS_OF_LABELS rows to compare it with.
MOST_SUBHEADERS, LEAST_ROWS_OF_LABELS = 3, 10
# A field that tells nothing about whether its row is a case or a subheader.
NO_ANSWER = re.compile(r"\W*(n\W?a|nan|null|none|missing|unknown|refused|)\W*", re.IGNORECASE)
# If at least this share of the first column is blank, under labels that are not repeated, the
# reader warns that the file looks like a pivot table.
PIVOT_BLANK_SHARE = 1 / 3
# Words in a column of numbers are taken for mistakes if there is only one, or if they make up at
# most this share of it. With more, the column is read as labels unless it must hold numbers.
STRAY_WORD_SHARE = 0.05
# A factor whose numbers differ in spelling, as 1.1 and 1.10 do, is read as labels if it has up to
# this many.
MOST_LABELS_LIKE_NUMBERS = 50
# A class interval such as "4+" or "1-2", which suggests that a column of numbers holds labels.
CLASS_LABEL = re.compile(r"[0-9.,]+ ?([-–] ?[0-9.,]+|\+|(or|and) \w+)|[<>≤≥]=? ?[0-9.,]+")
# The errors that Excel writes in a cell, which are missing values.
EXCEL_ERRORS = (
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"),
    *("#SPILL!", "#CALC!", "#GETTING_DATA"),
)

# ---- The order of bands, such as "under 18", "18-34" and "35+"

BELOW_WORDS = re.compile(
    r"^\W*(?:<|≤|under|below|less than|fewer than|younger than|up to)|"
    r"-inf|or (?:less|fewer|under|younger)|and (?:under|below)"
)
ABOVE_WORDS = re.compile(r"^\W*(?:>|over|above|more than|greater than|older than)")
OPEN_ENDED_WORDS = re.compile(
    rf"{ABOVE_WORDS.pattern}|\+|≥|at least|(?:or|and) (?:more|over|older|above|up)"
)
# A band with no number, which comes before all others.
ZERO_WORDS = ("none", "never")
# A word that scales a number, so that it cannot be compared with a plain one.
MAGNITUDE_WORDS = re.compile(r"\d\+?\s*(?:mn?|bn?|thousand|million|billion)\b")
# What a band may hold besides its numbers and its unit.
BAND_WORDS = re.compile(
    r"\b(?:under|below|less|fewer|younger|than|up|to|over|above|more|greater|older|or|and|plus|"
    r"between|from|at least|inf)\b|s\b|[\W_]"
)

# ---- The order of common English scales
# Each scale is listed from its low end. Labels that share a rank are separated by a bar.

_NEUTRAL = "neutral|neither|undecided|unsure|uncertain"


def _bipolar(low: str, high: str) -> list[str]:
    """Grade two opposite words, as in "very unlikely" to "very likely"."""
    grades = ["extremely|completely|totally", "very|strongly|highly", "", "mostly|fairly|quite"]
    grades += ["moderately|somewhat|rather|tend to", "slightly|mildly|a little"]

    def steps(words: str) -> list[str]:
        return [
            "|".join(
                phrase
                for word in words.split("|")
                for adverb in grade.split("|")
                for phrase in (f"{adverb} {word}".strip(), f"{word} {adverb}".strip())
            )
            for grade in grades
        ]

    pairs = [(a, b) for a in low.split("|") for b in high.split("|")]
    middles = [
        f"neither {x} {link} {y}"
        for a, b in pairs
        for x, y in ((a, b), (b, a))
        for link in ("nor", "or")
    ]
    return [*steps(low), "|".join([_NEUTRAL, *middles]), *reversed(steps(high))]


def _graded(word: str) -> list[str]:
    """Grade one word, as in "not at all important" to "extremely important"."""
    adverbs = ["not at all", "not", "not very|not so|not too", "slightly|a little", "somewhat"]
    adverbs += ["moderately|fairly", "quite", "", "very", "extremely"]
    return ["|".join(f"{adverb} {word}".strip() for adverb in step.split("|")) for step in adverbs]


_LISTED = [
    "none|no|zero|control|placebo, very low|lowest, low|lo|lower, medium|med|mid|middle|moderate|"
    "normal|average|intermediate, high|hi|higher|upper, very high|highest",
    "very small|xs, small, medium, large|big, very large|extra large|xl",
    "none|absent|no|normal, minimal|slight, mild, moderate, marked, severe, very severe|extreme",
    "never, almost never|very rarely, rarely|seldom, occasionally, sometimes, often|frequently, "
    "very often|usually|most of the time, almost always, always",
    "never, yearly|annually, monthly, weekly, daily",
    "none|not at all, very little, a little|slightly|little, some|somewhat, moderately, "
    "quite a bit|quite a lot|much, a lot|very|very much, a great deal|extremely",
    "definitely not, probably not, maybe|possibly|might or might not, probably|probably yes, "
    "definitely|definitely yes",
    "first, second, third, fourth, fifth, sixth",
    "before|pre|baseline, during|mid, after|post, follow up|followup",
    "january|jan, february|feb, march|mar, april|apr, may, june|jun, july|jul, august|aug, "
    "september|sep|sept, october|oct, november|nov, december|dec",
    "monday|mon, tuesday|tue, wednesday|wed, thursday|thu, friday|fri, saturday|sat, sunday|sun",
]
_BAD_TO_GOOD = [
    "terrible, very poor|very bad, poor|bad, below average, fair|average|ok|okay|neutral, "
    "above average, good, very good, excellent, outstanding",
    "much worse, worse, somewhat worse|slightly worse, same|the same|about the same|no change|"
    "unchanged, somewhat better|slightly better, better|improved, much better",
]
_OPPOSITES = [
    ("disagree", "agree"),
    ("dissatisfied|unsatisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("unhappy", "happy"),
    ("disapprove", "approve"),
    ("oppose", "support|favor|favour"),
    ("negative", "positive"),
    ("difficult|hard", "easy"),
]
_GRADED = "important satisfied likely happy interested confident useful concerned familiar"


def _ranked(steps: list[str]) -> dict[str, int]:
    return {label: rank for rank, step in enumerate(steps) for label in step.split("|")}


BIPOLAR_SCALES = [_ranked(_bipolar(*pair)) for pair in _OPPOSITES]
# The scales that have a bad end. The others measure an amount, which may be of pain or of pleasure.
VALUED_SCALES = [*(_ranked(scale.split(", ")) for scale in _BAD_TO_GOOD), *BIPOLAR_SCALES]
SCALES = [
    *(_ranked(scale.split(", ")) for scale in _LISTED),
    *VALUED_SCALES,
    *(_ranked(_graded(word)) for word in _GRADED.split()),
]
# Answers that are offered with a scale but have no place in its order.
OFF_SCALE = {
    *("dont know", "do not know", "dk", "not sure", "cant say", "cant choose", "no opinion"),
    *("prefer not to say", "prefer not to answer", "rather not say", "refused", "declined"),
    *("no answer", "no response", "not applicable", "does not apply", "n/a", "na", "unknown"),
    *("missing", "(missing)", "not stated", "other"),
}
