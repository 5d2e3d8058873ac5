import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from markdown_it import MarkdownIt

import ralim
from ralim.syntax.strings import quote
from support.plans import case_of, pst
from support.random_rules import cases, rule_texts

AWKWARD = r"\input{x} 5% a_b $x$ <script>alert(1)</script> {{ 7*7 }} <% x %> ::error =SUM(A1) ^^41 [a](b) ``` | & # ~ --"
HOSTILE = (
    f"## {AWKWARD}\ntitle {quote(AWKWARD)}\n## {AWKWARD}\nmax_ra per tso <= "
    f"{{{quote(AWKWARD)}: 1}} except {quote('two' + chr(10) + 'lines')}"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.attributes = "", set(), set()
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def pdf_text(cli, rules, tmp_path):
    run = cli("docs", rules, "-o", tmp_path / "spec.pdf")
    assert run.code == 0, run.err
    if not shutil.which("pdftotext"):
        pytest.skip("no pdftotext on the PATH")
    return subprocess.run(
        ["pdftotext", "-raw", tmp_path / "spec.pdf", "-"], capture_output=True, check=True
    ).stdout.decode()


def test_a_rule_has_its_prose_source_reading_equation_and_bounds():
    text = ralim.render(
        ralim.parse(
            "param n = 3\n## Time is short.\nworkload: max_pst per tso <= {BE: 1, others: n} "
            "on curative"
        ),
        "md",
    )
    for part in (
        "Time is short.",
        "workload: max_pst per tso <= {BE: 1, others: n} on curative",
        "In every curative state, for each TSO, the number of PSTs in use is at most 1 for "
        "BE and 3 for the others.",
        r"\sum_{r \in \mathcal{R}_{1}(o, s)} \delta(r, s) \le n_{1}(o) \qquad \forall\ s \in \mathcal{S}_{1},\ o \in \mathcal{O}_{1}",
        "| $n_{1}(o)$ | every other TSO | 3 (n) |",
        r"| $\delta(r, s)$ | 1 if the range action is used | binary | action, state | none | $[0, 1]$ |",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("symbol", "text"),
    [
        (r"\varepsilon", "option link = classic\nmax_pst <= 1"),
        ("30%", "option pst_model = approximated_integers\nmax_pst <= 1"),
        (r"\mathrm{TSO}", "max_tso <= 1"),
        (r"\tau", "max_elementary_actions <= 1"),
        (r"\sigma", "max_pst >= 1"),
        ("u(r, s)", "max_ra <= 1"),
        (r"\mathcal{H}", "max_pst <= 1 cumulative"),
    ],
)
def test_a_symbol_or_a_note_appears_only_where_it_is_used(symbol, text):
    assert symbol in ralim.render(ralim.parse(text), "md")
    assert symbol not in ralim.render(ralim.parse("max_pst <= 1"), "md")


@given(rule_texts(), cases())
@settings(max_examples=40)
def test_every_row_has_the_label_of_a_printed_equation(text, case):
    rules = ralim.parse(text)
    labels = re.findall(r"\\label\{eq:(.*?)\}", ralim.render(rules, "tex"))
    assert len(labels) == len(set(labels)) == ralim.render(rules, "html").count('class="equation"')
    try:
        blocks = ralim.compile(rules, case, network_actions=True).milp.rows.blocks
    except ralim.ConflictError:
        return
    assert {block.family for block in blocks} <= set(labels)


def test_with_a_crac_the_tsos_are_listed():
    assert "In this CRAC: BE and FR" in ralim.render(
        ralim.parse("max_ra per tso <= 1"), "md", case_of(pst("a", "FR"), pst("b", "BE"))
    )


@pytest.mark.parametrize("format", ["html", "md"])
def test_text_stays_text_in_a_browser(format):
    document = ralim.render(ralim.parse(HOSTILE), format)
    page = Page(
        document if format == "html" else MarkdownIt("commonmark").enable("table").render(document)
    )
    assert page.text.count(AWKWARD) >= 6
    assert not page.tags & {"script", "a", "link", "img"}
    assert not page.attributes & {"src", "href"}
    assert "two\\nlines" in page.text


@pytest.mark.tex
def test_text_stays_text_in_a_pdf(cli, write, tmp_path):
    names = "Énedis Červený Łódź Győr Țară ÅÆØ ß"
    text = pdf_text(cli, write("a.rules", f"{HOSTILE}\n## {names} δ 電力\nmax_pst <= 1"), tmp_path)
    assert AWKWARD.replace(" ", "") in re.sub(r"\s", "", text)
    assert all(name in text for name in ("Énedis", "Červený", "Łódź", "Győr", "[U+96FB]"))


@pytest.mark.tex
@pytest.mark.parametrize(
    "path",
    [
        "rules/ra_usage_limits.rules",
        "rules/redispatch.rules",
        "rules/switching_agreement.rules",
        "tests/language/logic.rules",
        "rules/prelude.rules",
    ],
)
def test_the_latex_compiles_to_the_same_bytes_each_time(path, cli, repository, tmp_path):
    assert cli("docs", repository / path, "-o", tmp_path / "spec.pdf").code == 0
    assert cli("docs", repository / path, "-o", tmp_path / "spec.pdf", "--check").code == 0


def test_a_pdf_with_no_tex_says_what_is_missing(cli, write, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    run = cli("docs", write("a.rules", "max_ra <= 1"), "-o", tmp_path / "a.pdf")
    assert (run.code, "TeX engine" in run.err) == (2, True)


def test_check_fails_on_a_missing_or_stale_file_and_writes_nothing(cli, write, tmp_path):
    rules, output = write("a.rules", "param n = 1\nmax_ra <= n"), tmp_path / "a.md"
    assert (cli("docs", rules, "-o", output, "--check").code, output.exists()) == (1, False)
    cli("docs", rules, "-o", output)
    assert cli("docs", rules, "-o", output, "--check").code == 0
    assert cli("docs", rules, "-o", output, "--check", "--set", "n=2").code == 1


def test_a_notebook_shows_math():
    assert "<math" in ralim.parse("max_ra <= 1")._repr_html_()
