"""Today's surface contains that of each release. The files in released/ are never regenerated."""

import ast
import hashlib
import json
import re
from pathlib import Path

import pytest

from catformula.cli import main
from tests.project import public_surface

RELEASED = Path(__file__).parent / "released"
VERSIONS = {"0_1_0": "ba5c9f41cce111c9", "0_2_0": "ab2718d563abf30d"}
COMMANDS = [json.loads((RELEASED / f"command_{v}.json").read_text("utf-8")) for v in VERSIONS]
FIRST_IS_NOW_TABLE = {"cmh_test", "gof_test", "loglin", "simpson"}


def signatures(lines):
    """Map each name to its positional and keyword-only parameters, with their defaults."""
    found = {}
    for line in lines:
        name, bracket, rest = line.partition("(")
        given = ast.parse(f"def f({rest or ')'}: ...").body[0].args
        defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
        found[name] = (
            bool(bracket),
            *(
                [
                    (argument.arg, value and ast.unparse(value))
                    for argument, value in zip(*pair, strict=True)
                ]
                for pair in [(given.args, defaults), (given.kwonlyargs, given.kw_defaults)]
            ),
        )
    return found


@pytest.mark.parametrize(("version", "digest"), VERSIONS.items())
def test_the_record_is_untouched(version, digest):
    text = "".join(path.read_text("utf-8") for path in sorted(RELEASED.glob(f"*_{version}.*")))
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest


@pytest.mark.parametrize("version", VERSIONS)
def test_every_released_call_still_works(version):
    today = signatures(public_surface.surface())
    released = signatures((RELEASED / f"api_{version}.txt").read_text("utf-8").splitlines())
    for name, (is_callable, positional, keywords) in released.items():
        now_callable, now_positional, now_keywords = today[name]
        if name in FIRST_IS_NOW_TABLE:  # Its released name must still work as a keyword.
            keywords = [*keywords, (positional[0][0], "None")]
            positional = [("table", "None"), ("data", "None"), *positional[2:]]
        assert (now_callable, now_positional[: len(positional)]) == (is_callable, positional), name
        others = now_positional[len(positional) :] + now_keywords
        assert set(keywords) <= set(others), name
        assert all(default is not None for _, default in set(others) - set(keywords)), name


@pytest.mark.parametrize(
    ("command", "flags"), [pair for release in COMMANDS for pair in release["flags"].items()]
)
def test_every_released_flag_and_choice_remains(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(flags_in(capsys.readouterr().out))


@pytest.mark.parametrize(
    "run",
    [run for release in COMMANDS for run in release["json"]],
    ids=lambda run: " ".join(run["arguments"]),
)
def test_every_released_json_key_remains(run, capsys):
    assert main([*run["arguments"], "--json"]) == 0
    assert set(run["keys"]) <= set(keys_in(json.loads(capsys.readouterr().out)))


def flags_in(text):
    for flag, choices in re.findall(r"^  (--[a-z-]+)(?: \{(.*?)\})?", text, re.MULTILINE):
        yield from (f"{flag} {choice}".strip() for choice in choices.split(","))


def keys_in(value, prefix=""):
    if isinstance(value, list) and value:
        yield from keys_in(value[0], prefix)
    for key, item in value.items() if isinstance(value, dict) else ():
        yield prefix + key
        yield from keys_in(item, f"{prefix}{key}.")
