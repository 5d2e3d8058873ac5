import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

import ralim
from ralim.spec.document import document_of
from ralim.syntax.strings import quote
from support.plans import case_of, pst

AWKWARD = r"\input{x} 5% a_b $x$ <script>alert(1)</script> {{ 7*7 }} <% x %> ::error =SUM(A1) ^^41 [a](b) ``` | & # ~ --"
HOSTILE = (
    f"## {AWKWARD}\ntitle {quote(AWKWARD)}\n## {AWKWARD}\nmax_ra per tso <= "
    f"{{{quote(AWKWARD)}: 1}} except {quote('two' + chr(10) + 'lines')}"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), set()
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses |= {value for name, value in attributes if name in ("src", "href")}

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
        "| [workload](#rule-1) | In each curative state, the number of PSTs used must be at most 1 for BE, and 3 for any other TSO. | at most 1 to 3, depending on the TSO |",
        r"\sum_{r \in \mathrm{PST}(\mathit{tso}, s)} \delta(r, s) \le \mathrm{nPST}^{\text{max}}(\mathit{tso}) \qquad \forall\ s \in S^{\text{cur}},\ \mathit{tso} \in \mathrm{TSO}",
        "| any other TSO | 3 (the parameter “n”) |",
        "| binary | $[0, 1]$ |",
    ):
        assert part in text
    order = ["## The rules at a glance", "`link`", "`workload`", "### Input data"]
    assert sorted(order, key=text.index) == order


def test_a_rule_shows_the_definitions_that_it_uses_and_no_others():
    rules = ralim.parse(
        "set low = NL\nset benelux = BE, low\nset idle = DE\nmeasure effort = 2 * max_pst\n"
        'idle: effort <= 4 except benelux after "idle"'
    )
    (section,) = document_of(rules).rules
    *definitions, rule = section.source.splitlines()
    assert rule.startswith("idle:")
    assert set(definitions) == {
        "set low = NL",
        "set benelux = BE, low",
        "measure effort = 2 * max_pst",
    }
    assert r"\mathrm{effort}^{\text{max}}" in section.equations[0].one_line
    assert r"\mathrm{PST}_{\text{not BE, NL}}" in section.equations[0].one_line


@pytest.mark.tex
@pytest.mark.parametrize("name", ["classic_limits", "ra_usage_limits"])
def test_the_classic_limits_take_three_pages_and_no_numbered_symbol(
    name, cli, repository, tmp_path
):
    path = repository / f"rules/{name}.rules"
    assert pdf_text(cli, path, tmp_path).count("\f") <= 3
    rows = [row for table in document_of(ralim.load(path)).notation[:3] for row in table.rows]
    assert len(rows) > 20
    assert not [row for row in rows if re.search(r"\d", row[0][0].tex.partition(" = ")[0])]


@pytest.mark.parametrize(
    ("symbol", "text"),
    [
        (r"\varepsilon", "option link = classic\nmax_pst <= 1"),
        ("30%", "option pst_model = approximated_integers\nmax_pst <= 1"),
        (r"\mathrm{TSO}", "max_tso <= 1"),
        (r"\tau", "max_elementary_actions <= 1"),
        (r"\sigma", "max_pst >= 1"),
        ("u(a, s)", "max_ra <= 1"),
        ("Window", "max_pst <= 1 cumulative"),
        ("One of five", "max_ra per kind <= 1"),
        ("A move back", "max_taps per action <= 12 cumulative"),
        ("compared only with range actions", "no_reversal for actions where kind is pst"),
        ("| no decrease |", "sum(decrease of actions where kind is hvdc) <= 0 MW"),
        ("the number of times that each action is used", "max_ra per action <= 1"),
        ("the number of taps that each PST moves", "max_taps per action <= 1"),
        ("share one set-point", "max_pst per group <= 1"),
        ("for one character", 'forbid actions where id like "a?b"'),
        ("at most one of the two", "exclusive a, b"),
        ("a variable of its own", "max_pst <= 1\nno_reversal for actions"),
        ("below the threshold by 0.01", "when sum(cost of actions) >= 9 then max_pst <= 1"),
        (r"If $y^{\text{none}}$ is 1", "together a, b"),
    ],
)
def test_a_symbol_or_a_note_appears_only_where_it_is_used(symbol, text):
    assert symbol in ralim.render(ralim.parse(text), "md")
    assert symbol not in ralim.render(ralim.parse("max_pst <= 1"), "md")


@pytest.mark.parametrize(
    "rule",
    [
        "max_ra per size <= 1",
        "sum(size of actions) <= 1",
        "forbid actions where size > 1",
        "forbid actions where not size > 1",
    ],
)
def test_the_data_table_is_explained_where_a_rule_reads_it(rule, write):
    write("t.csv", "id,size\na,2\n")
    document = document_of(ralim.load(write("a.rules", f'data "t.csv"\n{rule}')))
    assert "Data table" in [word.term for word in document.words]


def test_a_file_with_no_rules_explains_what_it_defines(write):
    write("other.rules", "set south = ES, PT")
    text = (
        'include "other.rules"\nparam n = 2\nset low = NL,\n    south\nmeasure effort = n * max_pst'
    )
    page = ralim.render(ralim.load(write("a.rules", text), {"n": 3}), "md")
    assert "| south | see other.rules | ES, PT |" in page
    assert "| low | NL, ES and PT | NL, south |" in page
    assert "| effort | 3 times the number of PSTs used |" in page


@pytest.mark.tex
@pytest.mark.parametrize("name", ["OPEN_BUSBAR_" * 12 + "1", "W" * 150, "WAVRANS_WARANDE_400"])
def test_a_long_name_stays_inside_the_margins(name, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("no pdflatex on the PATH")
    text = f'## See {name}.\ntitle "{name}"\n{name}: {name} requires a\nmax_ra per tso <= {{{name}: 1}}'
    (tmp_path / "a.tex").write_text(ralim.render(ralim.parse(text), "tex"), encoding="utf-8")
    subprocess.run(["pdflatex", "-interaction=batchmode", "a.tex"], cwd=tmp_path, check=True)
    assert "Overfull \\hbox" not in (tmp_path / "a.log").read_text(errors="replace")


def test_a_browser_may_break_only_a_very_long_name():
    page = ralim.render(
        ralim.parse("stop_emulation requires open_the_second_busbar_coupler"), "html"
    )
    assert "stop_emulation requires open_<wbr>the_<wbr>second_" in page


def test_a_number_stays_on_the_line_of_its_unit():
    assert "at least 50~MW" in ralim.render(
        ralim.parse("min_move 50 MW for actions where kind is hvdc")
    )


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
    assert not page.tags & {"script", "link", "img"}
    assert page.addresses == {"#rule-1"}
    assert "two\\nlines" in page.text


@pytest.mark.tex
def test_only_letters_and_digits_of_a_name_get_into_the_math(cli, write, tmp_path):
    name = quote(r"}$\bad{é_%")
    write("t.csv", 'id,"}$\\bad{é_%",電力,力\na,1,2,3\n')
    path = write(
        "a.rules",
        f'data "t.csv"\nsum({name} of actions where tso is {name}) per {name} <= 1 on {name} after {name}\n'
        f'sum("電力" of actions) + sum("力" of actions) <= 1 cumulative from {name}\nexclusive {name}, "電"',
    )
    math = " ".join(e.one_line for s in document_of(ralim.load(path)).rules for e in s.equations)
    assert r"\mathrm{badE}(r)" in math
    assert math.isascii()
    assert not re.search(r"[$%]|\\bad", math)
    assert "badE" in pdf_text(cli, path, tmp_path)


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
