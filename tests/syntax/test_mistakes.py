import pytest

import ralim


def errors_of(text):
    with pytest.raises(ralim.RuleError) as failure:
        ralim.parse(text)
    return failure.value.diagnostics


@pytest.mark.parametrize(
    ("text", "code", "underlined", "help"),
    [
        ("max_ra =< 3", "syntax", "=<", "`<=`"),
        ("max_ra != 3", "syntax", "!=", "`<=`"),
        ("max_ra at most 3", "syntax", "at", "`<=`"),
        ("forbid actions where tso != FR", "syntax", "!=", "`is not`"),
        ("forbid action where tso is FR", "syntax", "where", "`forbid actions where`"),
        ("forbid actions where tso > 3", "type-mismatch", "tso", "`is`"),
        ("sum(cost of actions) < 3", "type-mismatch", "sum(cost of actions)", "`<=`"),
        ("max_ra <= 1 from preventive", "syntax", "from", "`cumulative from`"),
        (
            "max_ra <= 1 on preventive cumulative from curative",
            "bad-clause",
            "cumulative",
            "earlier",
        ),
        ("max_ra per tso, kind <= {FR: 1}", "type-mismatch", "{FR: 1}", "a rule for each"),
        ("max_ra per tso, TSO <= 1", "duplicate", "TSO", "line 1"),
        ("a or b requires c", "syntax", "or", "one `requires` rule for each"),
        ("a, b requires c", "syntax", ",", "one `requires` rule for each"),
        ("when max_ra > 1 or max_pst > 0 then max_topo = 0", "syntax", "or", "each condition"),
        ("when max_ra > 1 then forbid a", "syntax", "a", "id is a) = 0"),
        ("max_ra of FR, BE <= 1", "syntax", ",", "{FR, BE}"),
        ("max_ra of FR or BE <= 1", "syntax", "or", "{FR, BE}"),
        ("no_reversal for pst_be", "syntax", "pst_be", "where id is"),
        ("count(substations of actions) <= 1", "syntax", "substations", "can be counted"),
        ("max_ra per tso <= {FR: 3, *: 1}", "syntax", "*", "`others`"),
        ("max_ra <= 1 after not co1, not co2", "syntax", "co2", "the whole list"),
        ('max_ra <= 1 after co1, like "b*"', "syntax", '"b*"', "one for the patterns"),
        ("max_ra <= 1 after all contingencies", "syntax", "contingencies", "leave `after` out"),
        ("max_ra <= 1 after *", "syntax", "*", "leave `after` out"),
        ("max_ra <= 1 after N-2*", "syntax", "*", "after like"),
        ("max_ra <= 1 on not curative", "syntax", "curative", "list the instants"),
        ("max_ra <= 1 except not BE", "syntax", "BE", "max_ra of BE"),
        ("a requires not b", "syntax", "b", "exclusive"),
        ("a requires (b or c)", "syntax", "(", "leave the brackets out"),
        ("max_ra per tso and kind <= 1", "syntax", "and", "per tso, kind"),
        ("if max_ra > 1 then max_pst = 0 else max_pst = 1", "syntax", "max_pst", "second rule"),
        ("forbid actions where minutes between 1 and 5", "syntax", "between", ">= 1 and"),
        ("forbid actions where voltage is 400 kV", "syntax", "kV", "the number alone"),
        ("1 <= max_ra <= 3", "syntax", "<=", "one bound"),
        ("a requires b and c", "syntax", "and", "commas"),
        ("set s = b, c\na requires s or d", "type-mismatch", "s", "one line for each"),
        ("no_reversal", "syntax", "no_reversal", "for actions"),
        ("data actions.csv", "syntax", "actions", '`data "actions.csv"`'),
        ('data "nowhere.csv"', "bad-table", '"nowhere.csv"', "relative"),
        ("allow after not co1: pst", "bad-clause", "after", "leave `after` out"),
        (
            "max_ra <= 1,000 MW",
            "decimal-comma",
            "1,000",
            "`1000` if it sets off thousands, or `1` if",
        ),
        ("max_ra <= 500 MWh", "unit-mismatch", "500 MWh", "of one unit"),
        ("max_ra <= 15 min", "syntax", "min", "the number alone"),
        ("max_ra <= 3 per day", "syntax", "per", "`per` goes before the comparison"),
        ("max_ra <= 3 on curative at night", "unsupported", "at", "`during 22:00-06:00`"),
        ("max_ra <= 3 across contingencies", "unsupported", "across", "each is limited alone"),
        ("soft max_ra <= 3", "unsupported", "soft", "`prefer max_tso <= 2`"),
        ("max_ra <= 3 if possible", "unsupported", "if", "`prefer max_tso <= 2`"),
        ("max_ra <= 3 per tso", "syntax", "per", "before the comparison"),
        ("max_ra <= 3 cumulativ", "syntax", "cumulativ", "`cumulative`"),
        ("forbd actions", "syntax", "actions", "`forbid`"),
        ("max_ra <=", "syntax", "<=", "a number"),
        ('title "abc', "syntax", '"', "close it"),
        ("count(actions <= 1", "syntax", "(", "add `)`"),
        ("max_ra <= 1 after N-1 Avelin", "syntax", "Avelin", "quotes"),
        ("max_ra <= 1\n  max_pst <= 1", "syntax", "max_pst", "indented"),
        ("max_ra <= 1\non curative", "syntax", "curative", "indent this line"),
        ("max_ra <= 1 000", "syntax", "000", "separators"),
        ("max_ra <= 2,5", "decimal-comma", "2,5", "`2.5`"),
        ("max_ra per tso <= {BE: 1,5}", "decimal-comma", "1,5", "`1.5`"),
        ("max_raa <= 1", "unknown-name", "max_raa", "`max_ra`"),
        ("param budget = 1\nmax_ra <= budgt", "unknown-name", "budgt", "`budget`"),
        (
            "set benelux = BE\nforbid actions where tso in benlux",
            "unknown-name",
            "benlux",
            "`benelux`",
        ),
        ("forbid actions where kind is pts", "unknown-kind", "pts", "`pst`"),
        (
            "sum(variation of actions) <= 4",
            "unit-mismatch",
            "sum(variation of actions)",
            "one unit",
        ),
        ("max_ra <= 3 MW", "unit-mismatch", "3 MW", "one unit"),
        (
            "sum(variation of actions where kind is pst) <= 3 MW",
            "unit-mismatch",
            "3 MW",
            "one unit",
        ),
        ("max_ra * max_pst <= 3", "type-mismatch", "max_ra * max_pst", "2 * max_pst"),
        ("max_pst <= max_topo", "type-mismatch", "max_topo", "subtract"),
        ("max_ra <= {BE: 1}", "type-mismatch", "{BE: 1}", "per tso"),
        ("max_ra <= 1 / 0", "bad-number", "1 / 0", "divisor"),
        ("max_ra <= 1e999999999", "bad-number", "1e999999999", "1e30"),
        ("measure a = b\nmeasure b = a + max_ra", "recursive-definition", "a", "cycle"),
        ("set a = b\nset b = a", "recursive-definition", "a", "cycle"),
        ("param a = 1\nparam A = 2", "duplicate", "A", "line 1"),
        ("x: max_ra <= 1\nx: max_ra <= 2", "duplicate", "x", "line 1"),
        ('max_ra per tso <= {be: 1, "BE": 2}', "duplicate", '"BE"', "line 1"),
        ("max_ra <= 1 cumulative per_state", "duplicate", "per_state", "line 1"),
        ("max_ra <= 1 on preventive after co1", "bad-clause", "after", "on curative"),
        ("option link = tigth", "bad-option", "tigth", "`tight`"),
        ("exclusive a, A", "too-few-actions", "exclusive a, A", "another"),
        ('allow "x": 2 pst a', "bad-test", "2 pst a", "remove"),
        ('include "nowhere.rules"', "bad-include", '"nowhere.rules"', "relative"),
    ],
)
def test_a_mistake_is_underlined_with_a_way_to_mend_it(text, code, underlined, help):
    (found,) = errors_of(text)
    assert (found.code, found.span.text) == (code, underlined)
    assert help in found.help
    assert "__ANON" not in str(found)


def test_all_of_a_files_errors_come_at_once_in_their_order():
    found = errors_of("count(actions <= 1\nmax_raa <= budgt\nmax_ra <= 3\nforbd actions\n")
    assert [(each.line, each.column) for each in found] == [(1, 6), (2, 1), (2, 12), (4, 7)]


def test_a_faulty_definition_is_reported_once_and_not_where_it_is_used():
    assert [each.line for each in errors_of("param n = 2,5\nmax_ra <= n\nmax_pst <= n")] == [1]


def test_the_text_shows_the_place_the_line_and_the_help():
    (found,) = errors_of("\nmax_raa <= 1")
    assert str(found).splitlines() == [
        "<rules>:2:1: error[unknown-name]: there is no measure or param `max_raa`",
        "  2 | max_raa <= 1",
        "    | ^^^^^^^",
        "  help: did you mean `max_ra`?",
    ]
