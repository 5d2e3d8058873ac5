import pytest

import ralim
from ralim.diagnostics import Source
from ralim.lsp.completion import suggestions

CASE = ralim.Case([ralim.Action("a", "topo", "FR")], ["co1"])


@pytest.mark.parametrize(
    ("text", "offered", "not_offered"),
    [
        ("no_reversal ", {"for"}, "per"),
        ("max_ra <= 1 after not ", {"co1"}, "cumulative"),
        ("if ", {"max_ra", "count"}, "per"),
        ("max_ra <= 1 after like ", set(), "cumulative"),
        ("data ", set(), "per"),
    ],
)
def test_a_word_that_may_also_be_a_name_is_completed_as_a_keyword(text, offered, not_offered):
    labels = {each.label for each in suggestions(Source("a.rules", text), len(text), CASE)[1]}
    assert offered <= labels
    assert not_offered not in labels
