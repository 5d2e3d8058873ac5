"""The agreement in words, and the fingerprint that ties it to the full specification."""

import json
import re

import pytest

import ralim
from ralim.syntax.strings import quote

RULES = """\
title "Ours"
data "t.csv"
timezone "Europe/Brussels"
param n = 3
set near = BE, NL
measure effort = 2 * max_topo + max_pst
## Time is short.
short: effort of near <= n on curative
sum(minutes of actions where kind is topo) <= 15 else pay 20
minimize cost within 2%
prefer max_tso <= 2
allow "two taps" on curative: pst of BE by 2 taps
"""
TABLE = "id,minutes,note\na,4,x\nb,6,y\n"


@pytest.fixture
def fingerprint(write):
    def of(old="", new="", **params):
        assert old in RULES + TABLE
        write("t.csv", TABLE.replace(old, new))
        return ralim.load(write("a.rules", RULES.replace(old, new)), params).fingerprint

    return of


def brief(text, format="md"):
    return ralim.render(ralim.parse(text), format, brief=True)


def test_a_signed_fingerprint_is_that_of_every_later_release(fingerprint):
    assert fingerprint() == "057f-7ca9-d3e9-975b-663b"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<= n on curative", "≤ n  # so far\n    ON curative"),
        ("Time is short", "Hurry"),
        ("Ours", "Theirs"),
        ("2 taps\n", "3 taps\n"),
        ("minimize", "MINIMIZE"),
        ("\n", "\r\n"),
        ("a,4,x\nb,6,y", "b,6.0,z\na,4,x"),
    ],
)
def test_the_fingerprint_ignores_what_changes_no_rule(old, new, fingerprint):
    assert fingerprint(old, new) == fingerprint()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("n = 3", "n = 4"),
        ("BE, NL", "BE, DE"),
        ("2 * max", "3 * max"),
        ("pay 20", "pay 21"),
        ("2%", "2"),
        ("Brussels", "London"),
        ("param", "option costs = hourly\nparam"),
        ("b,6", "b,7"),
        (
            "minimize cost within 2%\nprefer max_tso <= 2",
            "prefer max_tso <= 2\nminimize cost within 2%",
        ),
    ],
)
def test_the_fingerprint_changes_with_the_rules(old, new, fingerprint):
    assert fingerprint(old, new) != fingerprint()


def test_the_fingerprint_follows_a_setting_and_an_include(fingerprint, write):
    assert fingerprint(n=4) == fingerprint("n = 3", "n = 4")
    write("more.rules", "prefer max_tso <= 2")
    assert fingerprint("prefer max_tso <= 2", 'include "more.rules"') == fingerprint()


def test_the_fingerprint_follows_a_table_by_the_hour(fingerprint):
    hourly = "id,time,minutes\na,,4\na,{},5\n"
    assert fingerprint(TABLE, hourly.format("08:00")) == fingerprint(TABLE, hourly.format("8:00"))
    assert fingerprint(TABLE, hourly.format("08:00")) != fingerprint(TABLE, hourly.format("09:00"))


@pytest.mark.parametrize("suffix", ["md", "html", "tex"])
def test_the_agreement_has_everything_in_words_and_no_math(suffix, cli, fingerprint, tmp_path):
    code, rules, output = fingerprint(), tmp_path / "a.rules", tmp_path / f"a.{suffix}"
    run = cli("docs", rules, "-o", output, "--brief", "--format", "json")
    assert json.loads(run.out)["fingerprint"] == code
    text = output.read_text("utf-8")
    assert text == ralim.render(rules, suffix, brief=True)
    body = text.split("\\begin{document}")[-1].split("</style>")[-1]
    assert not re.search(r"\$|<math|equation|max_topo|Host model", body)
    for words in ("Time is short.", "pays 20", "Level 4: max", "1 PST of BE, up by 2", "minutes"):
        assert words in body.replace("\\_", "_")
    assert code in body and code in ralim.render(rules, suffix)
    assert cli("docs", rules, "-o", output, "--brief", "--check").code == 0
    assert cli("docs", rules, "-o", output, "--check").code == 1


def test_a_table_of_bounds_that_no_sentence_spells_out_is_printed():
    rule = "max_taps per tso <= {A: 1, B: 2, C: 3, D: 4, E: 5}"
    for text in (rule, f"prefer {rule}", f"{rule} else pay 1"):
        assert "| D | 4 taps |\n| E | 5 taps |\n| any other TSO | no limit |" in brief(text)


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (
            "on preventive: 2 hvdc by -50 MW",
            "preventive state: 2 HVDC actions, each down by 50 MW.",
        ),
        (
            "after co1: pst a in group G",
            "first curative state after co1: the PST a in the group G.",
        ),
        ("on cur2: topo by 3", "instant cur2: 1 network action, with 3 elementary actions."),
        ("during 08:00-10:00: a, b", "From 08:00 until 10:00, in the preventive state: a; b."),
        ("on preventive: nothing; on auto: a", "no action. In the first auto state: a. | allowed"),
    ],
)
def test_a_test_is_told_in_words(test, words):
    assert words in brief(f"max_ra <= 5\nallow {test}")


def test_an_example_that_is_not_true_gets_a_warning(cli, write, tmp_path):
    rules = write("a.rules", "max_ra <= 1\nallow on curative: 2 pst")
    assert "warning[test-failed]" in cli("docs", rules, "-o", tmp_path / "a.md", "--brief").err
    with pytest.warns(UserWarning, match="should be allowed"):
        ralim.render(rules, "md", brief=True)


def test_a_tests_text_stays_text():
    name = quote(r"<b>\input{x}|")
    text = f"max_ra <= 1\nallow {name} after {name}: {name} of {name}"
    assert "<b>" not in brief(text, "html") + brief(text, "md").replace(r"\<", "")
    assert r"\input" not in brief(text, "tex")


@pytest.mark.tex
def test_the_agreement_is_typeset(cli, repository, tmp_path):
    rules = repository / "rules/merit_order.rules"
    assert cli("docs", rules, "-o", tmp_path / "a.pdf", "--brief").code == 0
