import json
import re

from ralim.syntax.grammar import keywords


def test_the_textmate_grammar_colours_every_keyword(repository):
    grammar = json.loads((repository / "grammar" / "ralim.tmLanguage.json").read_text("utf-8"))
    patterns = [re.compile(each["match"]) for each in grammar["patterns"] if "match" in each]
    for keyword in keywords().values():
        assert any(pattern.match(f"{keyword} x") for pattern in patterns), keyword
    assert not any(pattern.match("pst_be ") for pattern in patterns)
