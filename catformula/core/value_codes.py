"""The codes behind a variable's value labels, and which of them seem to mark missing answers."""

import numpy as np

from catformula.core.factor import Factor, is_off_scale
from catformula.core.guesses import MISSING_CODE, STRAY_CODE_GAP
from catformula.core.types import Floats
from catformula.errors import listing


def describe_codes(name: str, column: Factor) -> str:
    """Say that a variable's codes were used as numbers, and list those that have labels."""
    labelled = listing(_labelled_codes(column.without_unused_levels()).values())
    among = f", among them {labelled}" if labelled else ""
    return (
        f"The codes of {name!r} were used as numbers{among}. If one marks a missing answer, read "
        "the file with na=, or leave it out with subset=."
    )


def describe_stray_codes(name: str, column: Factor) -> list[str]:
    """Give the warning for codes that are used as numbers but seem to mark missing answers.

    Their labels are such as "Don't know", or they are such as 99 and far from the other codes.
    """
    if column.scores is None:
        return []
    used = column.without_unused_levels()
    assert used.scores is not None
    labelled = _labelled_codes(used)
    strays = {code for code, x in zip(used.scores, used.levels, strict=True) if is_off_scale(x)}
    if (apart := _far_apart(np.sort(used.scores))).issubset(labelled):
        strays |= {code for code in apart if MISSING_CODE.fullmatch(spell_code(code))}
    if not strays:
        return []
    codes = ", ".join(spell_code(code) for code in sorted(strays))
    return [
        f"The codes of {name!r} were used as numbers, and with them "
        f"{listing(labelled[code] for code in sorted(strays))}. If that marks a missing answer, "
        f"read the file with na=[{codes}] (--na), or leave it out with subset=."
    ]


def _labelled_codes(column: Factor) -> dict[float, str]:
    assert column.scores is not None
    pairs = zip(column.scores.tolist(), column.levels, strict=True)
    return {code: f"{spell_code(code)} = {x}" for code, x in pairs if spell_code(code) != x}


def _far_apart(codes: Floats) -> set[float]:
    """Give the codes on the smaller side of a gap that is much wider than any other."""
    gaps = np.diff(codes)
    if len(gaps) < 2 or gaps.max() <= STRAY_CODE_GAP * np.sort(gaps)[-2]:
        return set()
    below, above = np.split(codes, [gaps.argmax() + 1])
    return set(min(above, below, key=len).tolist())


def spell_code(code: object) -> str:
    """Write a code as its file shows it, with no decimal point if it is whole."""
    return str(code).removesuffix(".0")
