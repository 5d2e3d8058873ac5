"""The analyst's table: as spreadsheets save it, against a CRAC, and through the commands."""

import csv
import pickle

import pytest

import ralim
from ralim.ir.binding import findings
from support.grids import make_crac
from support.plans import CURATIVE, case_of, plan_of, pst, topo

CASE = case_of(topo("a", "FR"), topo("é b", "FR"), topo("=c", "BE"))
ALL = plan_of(*((action.id, CURATIVE) for action in CASE.actions))
SUM = "sum(minutes of actions) <= 0"


@pytest.fixture
def load(write):
    def with_table(table, text=SUM):
        write("sub/t.csv", table)
        return ralim.load(write("sub/a.rules", f'data "t.csv"\n{text}'))

    return with_table


@pytest.mark.parametrize(
    "table",
    [
        "id,minutes\na,1000\né b,2.5\n=c,0\n",
        "id;minutes\r\na;1000\r\né b;2,5\r\n'=c;0".encode("cp1252"),
        "Minutes\tID\n1000\ta\n2.5\té b\n0\t=c\n".encode("utf-16"),
        "\ufeffsep=;\nTimes, 2026;;\n\n id ; MINUTES ;\n;;\na ; 1.000 ;\né b;2,50;\n\n=c;0;\n",
        'id,minutes,note\na,"1,000.0","two\nlines"\n"e\u0301 b","2.5"\n=c,-0\n',
        'id,minutes\na,1\u00a0000\né b,"2,5"\nid,minutes\n=c,0\n',
        ",id,minutes\n0,a,1e3\n1,é b,2.500\n2,=c,0\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, load):
    audit = ralim.audit(load(table), CASE, ALL)
    assert ([violation.value for violation in audit.violations], audit.warnings) == ([1002.5], ())


@pytest.mark.parametrize(
    ("table", "line", "said"),
    [
        ("name,minutes\na,1", 1, "no column `id`"),
        ("", 1, "no column `id`"),
        ("id,minutes,Minutes\na,1,2", 1, "twice"),
        ("id,minutes\na,1\nb,1\na,2", 4, "line 2"),
        ("id,minutes\na,2,5", 2, "more cells"),
        ("id,minutes,\na,2,5", 2, "more cells"),
        ('id,minutes\na,"2\nb,3\n', 2, "never closed"),
        ("id,minutes\na,1\nb,5 min", 3, "`b` has `5 min`"),
        ("id,minutes\na,nan", 2, "must be a number"),
        ("id,minutes\na,1e99", 2, "must be a number"),
        ('id,minutes\na,"1,500"', 2, "`1500` or `1.5000`"),
        ("id;minutes\na;1.500", 2, "two ways"),
    ],
)
def test_a_faulty_table_is_told_with_its_line(table, line, said, load):
    with pytest.raises(ralim.RuleError) as failure:
        load(table)
    (fault,) = failure.value.diagnostics
    assert (fault.code, fault.line, said in str(fault)) == ("bad-table", line, True)


@pytest.mark.parametrize(
    ("table", "code", "said"),
    [
        ("id,minutes\na,1\né b,\n=c,1", "missing-value", "`é b` has an empty cell on line 3"),
        (
            "id,minutes\na,1",
            "missing-value",
            "`é b` has no row in the table; nor is there one for `=c`",
        ),
        ("id,minutes\na,1\né b,1\n=c,1\nghost,1", "unmatched-name", "t.csv:5:1"),
        ("id,minutes,tso\na,1,FR\né b,1,BE\n=c,1,", "left-out", "rules take the CRAC's: FR"),
    ],
)
def test_what_only_a_crac_can_show(table, code, said, load):
    (found,) = findings(load(table), CASE)
    assert (found.code, said in str(found)) == (code, True)


def test_only_the_actions_that_a_sum_selects_need_a_number(load):
    rules = load("id,minutes\na,1", "sum(minutes of actions where id is a) <= 1")
    assert findings(rules, CASE) == []


def test_tables_are_joined_and_may_not_disagree(load, write):
    write("sub/more.csv", "id,minutes,bay\né b,2,x\n=c,3,x\na,1,")
    text = f'data "more.csv"\n{SUM}\nmax_ra per bay <= 1'
    assert [v.value for v in ralim.audit(load("id,minutes\na,1", text), CASE, ALL).violations] == [
        6,
        2,
    ]
    with pytest.raises(ralim.RuleError, match="another `minutes`"):
        load("id,minutes\na,9", text)


def test_a_quoted_heading_is_the_tables_own_column(load):
    rules = load("id,group\na,x\n=c,x", 'max_ra per "group" <= 1\nmax_ra per group <= 0')
    assert [(v.group, v.value) for v in ralim.audit(rules, CASE, ALL).violations] == [("x", 2)]


def test_codes_keep_their_zeros(load):
    rules = load("id,bay\na,01\né b,1\n=c,1.0", "max_ra per bay <= 0")
    assert {v.group: v.value for v in ralim.audit(rules, CASE, ALL).violations} == {"01": 1, "1": 2}


def test_attributes_give_the_same_rows_as_a_table(load):
    text = "sum(minutes of actions where voltage is 400) per bay <= 6.5"
    cells = {"p": (4, 400.0, "x"), "q": (2.5, "400", "x"), "t": (3, 400, "x"), "u": (9, 225, None)}
    make = {"p": pst, "q": pst, "t": topo, "u": topo}
    plain = case_of(*(make[id](id) for id in cells))
    rich = case_of(
        *(
            make[id](id, attributes=dict(zip(("Minutes", "voltage", "bay"), row, strict=True)))
            for id, row in cells.items()
        )
    )
    table = "id,minutes,voltage,bay\n" + "".join(
        f"{id},{m},{v},{b or ''}\n" for id, (m, v, b) in cells.items()
    )
    one, other = (
        ralim.compile(*pair, network_actions=True).milp
        for pair in ((load(table, text), plain), (ralim.parse(text), rich))
    )
    assert one.shape[0] > 0
    assert (one.matrix != other.matrix).nnz == 0
    assert one.row_upper == pytest.approx(other.row_upper)


def test_a_column_that_nothing_has_is_an_error_that_shows_data(cli, write):
    for text in ("max_ra per bay <= 1", "sum(seconds of actions) <= 1"):
        run = cli("check", write("a.rules", text))
        assert (run.code, "unknown-column" in run.out + run.err, 'data "' in run.out + run.err) == (
            1,
            True,
            True,
        )
        with pytest.raises(ralim.RuleError, match="unknown-column"):
            ralim.compile(ralim.parse(text), CASE)
    run = cli("check", write("a.rules", "max_ra per month <= 1"))
    assert "max_changes per day <= 3" in run.out + run.err


def test_a_rule_prints_otherwise_when_its_cells_change_and_only_then(load):
    def printed(table):
        return ascii(
            [(rule.body, rule.scope) for rule in pickle.loads(pickle.dumps(load(table))).rules]
        )

    assert (
        printed("id,minutes\na,1\nb,2")
        == printed("ID;x;Minutes\nb;y;2,0\na;z;1")
        != printed("id,minutes\na,1\nb,3")
    )


@pytest.mark.parametrize(
    ("minutes", "verdict"),
    [("6", "equivalent"), ("7", "equivalent"), ("8", "tighter"), ("2", "looser")],
)
@pytest.mark.parametrize("with_crac", [False, True])
def test_diff_sees_a_change_in_the_table(minutes, verdict, with_crac, load):
    text = "sum(minutes of actions) <= 10"
    old, new = (load(f"id,minutes\na,3\né b,8\n=c,{each}", text) for each in ("6", minutes))
    assert ralim.diff(old, new, CASE if with_crac else None).verdict == verdict


def test_check_finds_conflicts_and_copies_but_no_false_redundancy(cli, write):
    write("t.csv", "id,minutes,bay\na,3,x\nb,8,y")

    def codes(text):
        run = cli("check", write("a.rules", f'data "t.csv"\n{text}'), "--format=json")
        return [each["code"] for each in run.json["diagnostics"]]

    assert codes("sum(minutes of actions) <= 10\nmax_ra <= 5\nmax_ra per bay <= 1") == []
    assert codes("sum(minutes of actions) <= 10\nsum(minutes of actions) <= 12") == [
        "redundant-rule"
    ]
    assert codes("sum(minutes of actions) <= 10\nsum(minutes of actions) >= 9") == ["conflict"]
    assert codes("sum(minutes of actions) <= 10\nallow on curative: topo") == ["bad-test"]
    assert codes("") == ["no-rule"]


@pytest.mark.parametrize("suffix", ["tex", "md", "html", "lp"])
def test_a_cell_and_a_heading_stay_text(suffix, cli, write, tmp_path):
    hostile = "<script>\\input{x}$"
    write(
        "t.csv",
        f"id,{hostile},{hostile}2\n"
        + "".join(f"pst_{tso},{hostile},1\n" for tso in ("north", "east", "south")),
    )
    rules = write("a.rules", f'data "t.csv"\nsum("{hostile}2" of actions) per "{hostile}" <= 1')
    crac = make_crac()
    for action in crac["pstRangeActions"]:
        action |= {"initialTap": 0, "tapToAngleConversionMap": {"0": 0, "1": 1}}
    output = tmp_path / f"out.{suffix}"
    assert (
        cli(
            "compile" if suffix == "lp" else "docs",
            rules,
            "--crac",
            write("crac.json", crac),
            "-o",
            output,
        ).code
        == 0
    )
    text = output.read_text("utf-8")
    # Markdown shows the rule's source in a fence, where it is text already.
    assert text.count(hostile) == (2 if suffix == "md" else 0)
    assert "script" in text


@pytest.mark.grid
def test_actions_writes_a_table_that_rules_can_use(cli, write, small_case, tmp_path):
    folder, _ = small_case
    crac = make_crac() | {
        "networkActions": [
            {
                "id": "=é",
                "terminalsConnectionActions": [{"networkElementId": "N2-S2", "actionType": "open"}],
            }
        ]
    }
    table = tmp_path / "actions.csv"
    arguments = (
        "actions",
        "--crac",
        write("crac.json", crac),
        "--network",
        folder / "network.xiidm",
        "-o",
        table,
    )
    run = cli(*arguments)
    assert (run.code, "several substations" in run.err) == (0, True)
    rows = list(csv.reader(table.read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["id", "kind", "tso", "group", "substation", "country", "voltage"]
    assert rows[3:] == [
        ["pst_south", "pst", "SOUTH", "", "SOUTH", "FR", "400"],
        ["'=é", "topo", "", "", "NORTH", "NL", "400"],
    ]
    rules = write("a.rules", 'data "actions.csv"\nmax_ra where voltage is 400 per country <= 1')
    assert cli("check", rules, "--crac", tmp_path / "crac.json", "--strict").code == 0
    table.write_text("id,minutes\npst_south,3\n")
    assert (cli(*arguments).code, table.read_text()) == (2, "id,minutes\npst_south,3\n")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("北京", "gbk"),
        ("台北", "big5"),
        ("東京", "shift_jis"),
        ("서울", "euc_kr"),
        ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("Łagisza", "cp1250"),
        ("Bełchatów", "cp1250"),
        ("Génissiat", "cp850"),
    ],
)
def test_a_table_in_another_code_page_is_refused_at_its_line(name, encoding, load):
    with pytest.raises(ralim.RuleError) as failure:
        load(f"id,minutes,site\na,1,Aval\nb,2,{name}\n".encode(encoding))
    (found,) = failure.value.diagnostics
    assert (found.code, found.line, "UTF-8" in found.help) == ("not-text", 3, True)


@pytest.mark.parametrize(
    "name",
    ["Conceição", "Pyhäjärvi", "Þjórsá", "L’Étang–Sud", "«Été»", "„Fuß“", "5 m³", "£k", "¿Qué?"],
)
def test_a_western_table_in_windows_1252_opens(name, load):
    rules = load(f"id;site\na;{name}\n".encode("cp1252"), "max_ra per site <= 0")
    assert [each.group for each in ralim.audit(rules, CASE, ALL).violations] == [name]


@pytest.mark.parametrize(
    ("condition", "selected"),
    [
        ("kv is high", ("a",)),
        ("kv = high", ("a",)),
        ("kv is not high", ("é b", "=c")),
        ("kv in {high, 63}", ("a", "=c")),
        ("level is high", ("é b",)),
        ("level = high", ("é b",)),
    ],
)
def test_a_param_is_its_value_in_a_column_of_numbers_only(condition, selected, load):
    table = "id,kv,level\na,400,top\né b,225,high\n=c,63,low"
    rules = load(table, f"param high = 400\nforbid actions where {condition}")
    assert [each.actions for each in ralim.audit(rules, CASE, ALL).violations] == [selected]


@pytest.mark.parametrize(
    "rule",
    [
        "forbid actions where site is Avall",
        "max_ra per site <= {Avall: 1}",
        'forbid actions where site like "aval*"',
    ],
)
def test_a_value_that_no_row_has_is_found_with_a_crac_or_without(rule, load, cli, tmp_path):
    with_crac, rowless = findings(load("id,site\na,Aval", rule), CASE)
    assert rowless.code == "missing-row"
    (without,) = cli("check", tmp_path / "sub/a.rules", "--format", "json").json["diagnostics"]
    assert (without["code"], without["message"]) == ("unmatched-name", with_crac.message)
    assert "the table" in with_crac.message
