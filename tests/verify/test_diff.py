import pytest

import ralim
from ralim.evaluate import evaluate
from support.grids import make_crac
from support.plans import case_of, pst

TAPS = "sum(steps of actions where kind is pst)"
DEGREES = "sum(variation of actions where kind is pst)"
ONCE = "max_ra per action <= 1 on curative cumulative from preventive"
STEADY = "no_reversal for actions where kind is pst"
MW = "sum(variation of actions where kind is injection)"


@pytest.mark.parametrize(
    ("old", "new", "verdict"),
    [
        ("max_ra <= 3", "max_ra <= 2", "tighter"),
        ("max_ra <= 40", "max_ra <= 41", "looser"),
        ("max_tso <= 12", "max_tso <= 13", "looser"),
        ("max_ra <= 2147483647", "", "equivalent"),
        ("max_ra <= 3", "max_pst + count(actions where kind is not pst) <= 3.5", "equivalent"),
        ("max_ra <= 3", "max_pst + max_topo <= 3", "looser"),
        ("max_ra per tso <= 3", "max_ra <= 3", "tighter"),
        ("max_ra per tso <= {BE: 1}", "max_ra per tso <= {BE: 1, others: 5}", "tighter"),
        ("max_ra per tso <= 0", "forbid actions", "tighter"),
        ("max_ra <= 2", "max_ra <= 2\nmax_tso <= 2", "equivalent"),
        ("max_tso <= 2 except BE", "max_tso <= 2", "tighter"),
        ("max_ra <= 2 on curative per_state", "max_ra <= 2 on curative cumulative", "tighter"),
        ("max_ra <= 1 on curative per_state", "max_ra <= 2 on curative cumulative", "incomparable"),
        ("max_ra <= 1 on curative2 per_state", "max_ra <= 1 on curative2 cumulative", "tighter"),
        ("max_ra <= 1 after co1", "max_ra <= 1 on curative", "tighter"),
        ("max_ra <= 1 on auto", "", "looser"),
        ("max_ra >= 1", "max_ra >= 2", "tighter"),
        ("max_ra = 1", "max_ra >= 1\nmax_ra <= 1", "equivalent"),
        ("max_elementary_actions <= 3", "max_ra <= 3", "incomparable"),
        ("max_elementary_actions <= 7", "max_elementary_actions <= 8", "looser"),
        (f"{MW} <= 500 MW", f"{MW} <= 499.5 MW", "tighter"),
        ("min_move 2 taps for actions", "min_move 3 taps for actions", "tighter"),
        (ONCE, STEADY, "incomparable"),  # only the second sees an automaton's move
        (f"{ONCE}\nforbid actions on auto", STEADY, "looser"),
        ("together a, b", "a requires b\nb requires a", "equivalent"),
        ("exclusive pst_a, pst_b", "max_pst <= 1", "incomparable"),
        (
            "when max_topo >= 1 then max_pst <= 1",
            "when max_pst >= 2 then max_topo = 0",
            "equivalent",
        ),
        (
            'forbid actions where id like "A*"',
            'forbid actions where id like "A*" and id not like "*B"',
            "looser",
        ),
        ("max_ra per tso >= 1\nmax_ra <= 3", "max_ra per tso >= 1\nmax_ra <= 2", "tighter"),
        ("max_ra per tso <= {BE: 0}", 'max_ra per tso <= {"BE": 0}', "looser"),
        ("max_ra per action <= 3 cumulative", "max_ra per action <= 4 cumulative", "looser"),
        (
            'forbid actions where id like "*_OLD" and id like "PST*" and id like "*_FR_*"',
            "",
            "looser",
        ),
        (
            "count(actions where id is a and tso is FR or id is b and tso is BE or id is c and tso is FR) <= 2",
            "",
            "looser",
        ),
        (f"{TAPS} <= 4", f"{TAPS} <= 4\n{DEGREES} <= 3", "tighter"),
        (f"{DEGREES} <= 3", f"{DEGREES} <= 3\n{TAPS} <= 70", "tighter"),
        (
            "max_tso <= 4\nmax_ra per tso <= 3",
            'max_tso <= 4\nmax_ra per tso <= 3\nmax_ra where tso like "*" <= 11',
            "tighter",
        ),
        ("max_ra per group <= 1", "max_ra per kind <= 1", "incomparable"),
        (
            "max_ra <= 2 on curative cumulative",
            "max_ra <= 2 on curative cumulative from preventive",
            "tighter",
        ),
        (
            "max_ra <= 2 on curative cumulative",
            "max_ra <= 2 on curative cumulative from curative2",
            "looser",
        ),
        (
            "max_ra <= 2 on curative cumulative",
            "max_ra <= 2 cumulative from curative",
            "equivalent",
        ),
        ("max_ra <= 2 on curative cumulative", "max_ra <= 2 cumulative from auto", "tighter"),
        (
            "max_ra <= 2 on curative cumulative from preventive",
            "max_ra <= 2 cumulative from preventive",
            "equivalent",
        ),
        (
            "max_ra <= 1 after not co1\nmax_ra <= 1 after co1",
            "max_ra <= 1 on curative",
            "equivalent",
        ),
        ('max_ra <= 1 after like "N-2*"', "", "looser"),
        ('max_ra <= 1 after like "N-2*"', 'max_ra <= 1 after like "N-*"', "tighter"),
        ("max_ra per tso, kind <= 1", "max_ra per tso <= 1", "tighter"),
        ("a requires b or c", "a requires b", "tighter"),
        (
            "when max_topo >= 1 then max_pst = 0",
            "when max_topo >= 1 and max_hvdc >= 1 then max_pst = 0",
            "looser",
        ),
        (f"{MW} <= 5", f"{MW.replace('variation', 'increase')} <= 5", "looser"),
        (
            f"{MW} <= 5",
            f"{MW.replace('variation', 'increase')} + {MW.replace('variation', 'decrease')} <= 5",
            "equivalent",
        ),
        ("", "no_reversal for actions where kind is pst", "tighter"),
        ("no_reversal for actions where kind is not topo", "no_reversal for actions", "tighter"),
        ("no_reversal for actions", "no_reversal for actions on curative", "equivalent"),
        ("sum(cost of actions) <= 5000", "sum(cost of actions) <= 5001", "looser"),
        ("sum(minutes of actions) <= 15", "2 * sum(minutes of actions) <= 30", "equivalent"),
        ("forbid actions where minutes > 5", "forbid actions where minutes >= 5", "tighter"),
        ("max_ra per bay <= 1", 'max_ra per bay <= 1\nmax_ra where bay like "*" <= 5', "tighter"),
    ],
)
def test_verdicts_without_a_crac(old, new, verdict):
    sides = {"old": ralim.parse(old), "new": ralim.parse(new)}
    difference = ralim.diff(*sides.values())
    assert difference.verdict == verdict
    assert len(difference.witnesses) == {"equivalent": 0, "incomparable": 2}.get(verdict, 1)
    for witness in difference.witnesses:
        assert not evaluate(sides[witness.allowed_by].rules, witness.case, witness.plan)
        assert evaluate(sides[witness.refused_by].rules, witness.case, witness.plan)


@pytest.mark.parametrize(
    ("actions", "old", "new", "verdict"),
    [
        ([pst("a"), pst("b")], "max_ra <= 2", "max_ra <= 5", "equivalent"),
        ([pst("a"), pst("b")], "max_ra <= 1", "exclusive a, b", "equivalent"),
        ([pst("a", group="G"), pst("b", group="G")], "max_ra <= 1", "forbid actions", "equivalent"),
        ([pst("a", min_change=-2, max_change=2)], "max_elementary_actions <= 2", "", "equivalent"),
        ([pst("a")], "max_elementary_actions <= 15 on curative", "", "looser"),
        ([pst("a", available=["curative"])], "max_elementary_actions <= 8", "", "equivalent"),
    ],
)
def test_with_a_crac_only_its_own_plans_count(actions, old, new, verdict):
    assert ralim.diff(ralim.parse(old), ralim.parse(new), case_of(*actions)).verdict == verdict


def test_the_command_tells_the_witness_in_words_and_what_was_covered(cli, write):
    old, new = (
        write("old.rules", "max_pst per tso <= {FR: 2} on curative"),
        write("new.rules", "max_pst per tso <= {FR: 1} on curative"),
    )
    run = cli("diff", old, new)
    assert (run.code, run.out.count("(PST of FR)"), "Covered: a probe case" in run.out) == (
        1,
        2,
        True,
    )
    same = cli("diff", old, new, "--crac", write("crac.json", make_crac()), "--format", "json")
    assert (same.code, same.json["verdict"], same.json["witnesses"]) == (0, "equivalent", [])


def test_bounds_too_large_for_a_probe_are_not_called_equivalent():
    with pytest.raises(ralim.InputError, match="too large to compare"):
        ralim.diff(ralim.parse("max_ra <= 100000"), ralim.parse("max_ra <= 100001"))


COST = "sum(cost of actions)"


def test_a_negative_cost_can_tell_two_files_apart():
    old = f"{COST} <= 10"
    new = f"{old}\nsum(cost of actions where kind is pst) <= 10"
    assert ralim.diff(ralim.parse(old), ralim.parse(new)).verdict == "tighter"


@pytest.mark.parametrize(
    ("old", "new", "untried"),
    [
        (f"{COST} <= 10", f"2 * {COST} <= 20", None),
        (f"{COST} <= 10\nmax_ra <= 2", f"{COST} <= 10\nmax_ra <= 2\nmax_tso <= 2", None),
        ("together a, b", "a requires b\nb requires a", None),
        (f"{COST} = 10", f"{COST} <= 10\n{COST} >= 10", "other values of `cost`"),
        (
            "forbid actions where minutes < 0\nsum(minutes of actions) <= 10",
            "forbid actions where minutes < 0 or minutes > 10\nsum(minutes of actions) <= 10",
            "other values of `minutes`",
        ),
        ("no_reversal for actions", "no_reversal for actions on curative", "share an element"),
    ],
)
def test_an_equivalence_that_rests_on_samples_says_so(old, new, untried):
    difference = ralim.diff(ralim.parse(old), ralim.parse(new))
    assert (difference.verdict, difference.is_proven) == ("equivalent", untried is None)
    assert all(each.code == "unproven" and untried in each.message for each in difference.warnings)


def test_the_command_calls_no_sample_a_proof(cli, write):
    files = write("old.rules", f"{COST} = 10"), write("new.rules", f"{COST} <= 10\n{COST} >= 10")
    run = cli("diff", *files)
    assert "in the cases tried" in run.out.splitlines()[1]
    assert "new.rules:1:1: warning[unproven]" in run.err
    assert cli("diff", *files, "--format", "json").json["proven"] is False


def test_costs_by_the_tap_need_the_tap_table():
    case = ralim.Case([ralim.Action("a", "pst", up_cost=1)])
    difference = ralim.diff(ralim.parse(f"{COST} <= 20"), ralim.parse(f"{COST} <= 30"), case)
    assert [each.code for each in difference.warnings] == ["needs-network"]
