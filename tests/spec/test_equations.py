"""The printed equations against the rows that are solved, and against their own explanations."""

import re

from hypothesis import given, settings

import ralim
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.spec.document import document_of
from support.random_rules import cases, rule_texts
from support.specifications import check_rows_against_equations, check_symbols, equations_of


@given(rule_texts(), cases())
@settings(max_examples=60)
def test_every_row_has_the_label_sense_and_variables_of_a_printed_equation(text, case):
    rules = ralim.parse(text)
    equations = {each.label: each for each in equations_of(document_of(rules))}
    families = formulate(rules.rules, rules.options, Host()).families
    assert sorted(equations) == sorted(family.label for family in families)
    assert re.findall(r"\\label\{eq:(.*?)\}", ralim.render(rules, "tex")) == list(equations)
    assert re.findall(r'id="eq-(.*?)"', ralim.render(rules, "html")) == list(equations)
    try:
        milp = ralim.compile(rules, case, network_actions=True).milp
    except ralim.ConflictError:
        return
    check_rows_against_equations(milp, document_of(rules))


@given(rule_texts())
@settings(max_examples=60)
def test_each_symbol_is_explained_once_under_the_first_equation_that_has_it(text):
    check_symbols(document_of(ralim.parse(text)))


def test_different_things_get_different_symbols_and_equal_sets_share_one():
    rules = ralim.parse(
        'a: max_pst of FR <= 1\nb: max_pst of FR <= 2\nc: max_pst of "F.R" <= 1\n'
        'd: max_pst of "F-R" <= 1\ne: count(actions where tso is FR and kind is pst) <= 1'
    )
    terms = [section.equations[0].terms for section in document_of(rules).rules]
    sums, bounds = zip(*terms, strict=True)
    assert sums[0] == sums[1] == sums[4]
    assert len({sums[0], sums[2], sums[3]}) == 3
    assert len(set(bounds[:4])) == 4


def test_a_long_equation_starts_a_line_with_its_relation():
    (section,) = document_of(ralim.parse("sum(cost of actions) per tso <= 9 cumulative")).rules
    (line,) = (line for line in section.equations[0].lines if r"\le" in line)
    assert line.startswith(r"\le \mathrm{cost}")


def test_each_link_has_a_caption():
    document = document_of(
        ralim.parse("sum(cost of actions) = 9\nmax_taps = 2\nno_reversal for actions")
    )
    links = [*document.use.equations, *document.moves.equations]
    assert len(links) > 20
    assert all(each.caption for each in links)


def test_a_column_does_not_take_the_symbol_of_the_cracs_prices(write):
    write("t.csv", "id,price\na,2\n")
    text = 'data "t.csv"\nsum(price of actions) <= 1\nsum(cost of actions) <= 1'
    column, cost = document_of(ralim.load(write("a.rules", text))).rules
    assert r"\mathrm{price}(r)" in cost.equations[0].one_line
    assert r"\mathrm{price}(r)" not in column.equations[0].one_line


def test_the_previous_tap_is_not_asked_of_the_host_model():
    _, defined, hosts = document_of(ralim.parse("max_taps <= 1")).notation
    assert r"\tau^{\text{before}}(r, s)" in [row[0][0].tex for row in defined.rows]
    assert not [row for row in hosts.rows if r"\tau" in row[0][0].tex]


def test_no_template_has_an_equation_of_its_own(repository):
    templates = list((repository / "compiler/ralim/spec/templates").glob("*.j2"))
    assert len(templates) == 4
    for template in templates:
        assert not re.search(r"\\(sum|le|ge|delta|forall)\b|<math", template.read_text())
