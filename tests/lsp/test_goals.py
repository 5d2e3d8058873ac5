import pytest

from ralim.base.diagnostics import Source
from ralim.lsp.completion import suggestions
from ralim.lsp.hover import hover


@pytest.mark.parametrize(
    ("text", "offered", "not_offered"),
    [
        ("", "minimize maximize prefer", "cost"),
        ("minimize ", "cost overload max_changes sum", "margin"),
        ("calm: maximise ", "margin", "cost overload"),
        ("minimize max_ra + ", "cost", "overload"),
        ("minimize cost ", "within up during", "per over cumulative else"),
        ("prefer ", "forbid max_ra", "cost"),
        ("prefer max_ra <= 2 ", "within over cumulative", "else"),
        ("max_ra <= 2 ", "else", "within"),
        ("max_ra <= 2 else ", "pay", "max_ra"),
    ],
)
def test_only_what_a_goal_takes_is_offered(text, offered, not_offered):
    labels = {each.label for each in suggestions(Source("a.rules", text), len(text), None)[1]}
    assert set(offered.split()) <= labels
    assert labels.isdisjoint(not_offered.split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("max_ra <= 2 else pay 4", ("pays 4", "A place is", r"\mathrm{excess}")),
        ("minimize cost within 2%", ("Level 3: cost", "plus the payments", r"0.02 \cdot")),
        ("prefer forbid a", ("Level 4: forbid", "a must not be used", r"\text{minimise}")),
    ],
)
def test_a_goal_or_a_price_shows_its_words_and_its_equations(line, words):
    text = "max_ra <= 2 else pay 4\nminimize cost within 2%\nmax_pst <= 1\nprefer forbid a"
    span, shown = hover(Source("a.rules", text), text.index(line) + 3)
    assert span.text == line
    assert all(each in shown for each in words)
