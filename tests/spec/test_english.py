import pytest

import ralim
from ralim.spec.english import reading

EARLIER = "What was done in the earlier curative states of the same contingency counts too."


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("max_ra per tso <= 3", "each TSO may use at most 3 actions."),
        ("max_tso <= 2 except BE", "at most 2 TSOs may act. BE is not counted."),
        ("max_pst of FR <= 1 cumulative", f"at most 1 PST of FR may be used. {EARLIER}"),
        ("max_pst per tso >= 1", "each TSO that has PSTs must use at least 1 PST."),
        ("max_topo = 0", "no network action may be used."),
        ("max_ra per action < 2", "each action may be used at most once."),
        ("max_taps per action <= 12", "each PST may move by at most 12 taps."),
        ("count(actions where id in {a, b, c}) <= 2", "at most 2 of a, b and c may be used."),
        (
            "max_ra per kind <= {pst: 1}",
            "the number of actions used must be at most 1 for PSTs (there is no limit for any other kind of action).",
        ),
        (
            "2 * max_topo - max_pst <= 6",
            "twice the number of network actions used, minus the number of PSTs used, must be at most 6.",
        ),
        (
            "sum(increase of actions where kind is injection) per tso <= 300 MW",
            "for each TSO, the total increase in set-point of its injection actions must be at most 300 MW.",
        ),
        ("sum(decrease of actions where id is x) <= 0 MW", "the set-point of x must not decrease."),
        ("sum(cost of actions) <= 50", "the total cost of the actions used must be at most 50."),
        (
            'forbid actions where not (tso is FR or id like "A*")',
            "no action other than those of FR whose id does not start with “A” may be used.",
        ),
        (
            "forbid actions where kind is pst and tso is FR or kind is topo",
            "no PST of FR or network action may be used.",
        ),
        ("exclusive a, b", "at most one of a and b may be used."),
        ("together a, b", "a and b must be used together or not at all."),
        (
            "a requires b or c, d",
            "a may be used only if d is used, and at least one of b and c is used.",
        ),
        ("a requires b, c", "a may be used only if b and c are used."),
        (
            "no_reversal for actions where tso is FR",
            "no action of FR may move in the opposite direction to an earlier move or, if it is a network action, undo an earlier network action on the same grid element.",
        ),
        (
            "min_move 2 taps for actions where tso is FR",
            "each PST of FR must either stay where it is or move by at least 2 taps.",
        ),
        (
            "no_reversal for actions where kind is pst",
            "no PST may move in the opposite direction to an earlier move on the same grid element.",
        ),
        (
            "when max_topo per tso >= 2 then max_pst per tso = 0",
            "if a TSO uses at least 2 network actions, then it may use no PST.",
        ),
    ],
)
def test_a_rule_reads_as_a_sentence(rule, words):
    (resolved,) = ralim.parse(f"{rule} on curative").rules
    assert reading(resolved) == f"In each curative state, {words}"


@pytest.mark.parametrize(
    ("clauses", "words"),
    [
        ("", "the preventive state and in each curative state"),
        ("on curative2 after co1", "each state at the instant curative2 after the contingency co1"),
        ("after not a, b", "each curative state after any contingency other than a and b"),
        ('after like "*x"', "each curative state after a contingency whose id ends with “x”"),
        ("on auto, curative cumulative from curative", "each curative state"),
        ("cumulative from late", "each curative state from the instant late on"),
    ],
)
def test_the_states_that_a_rule_covers_are_named(clauses, words):
    (resolved,) = ralim.parse(f"max_ra <= 1 {clauses}").rules
    assert reading(resolved).startswith(f"In {words}, at most 1 action may be used.")


def test_a_rule_on_the_preventive_state_says_whether_that_state_carries_over():
    alone, carried = ralim.parse(
        "a requires b cumulative\na requires b cumulative from preventive"
    ).rules
    assert reading(alone).endswith("the preventive state does not carry over.")
    assert "carry over" not in reading(carried)
