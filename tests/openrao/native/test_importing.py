"""Native CRACs as they come, and what is said of all that does not arrive."""

import gzip
import json
import logging
import re
import sys

import pytest

import ralim
from ralim.openrao.native import formats
from ralim.optimiser.grid import powsybl
from support import native_cracs, zoned_cases
from support import native_documents as documents
from support.native_documents import DETOUR, NOON, NOWHERE, SECOND, SPARE, TIE, zip_of

pytestmark = pytest.mark.grid

CSE = documents.cse([documents.cse_action("Schließung", branch=SPARE), documents.cse_action("pst")])
CIM = documents.cim(
    [
        documents.series("cnecs", cnecs=[documents.monitored("direct", preventive=500)]),
        documents.series("actions", actions=[documents.cim_action("Schließung", element=SPARE)]),
    ]
)
FLOW_BASED = documents.flow_based(
    [documents.critical_branch("direct")], [documents.variant("closing", branch=SPARE)]
).replace("<criticalBranches>", "<!-- Schließung --><criticalBranches>")


@pytest.fixture
def convert(cli, write, ucte, tmp_path):
    """Converts a document, and returns the run with the JSON CRAC's data."""

    def run(content, *flags, name="crac.xml", network=ucte):
        output = tmp_path / "converted.json"
        output.unlink(missing_ok=True)
        done = cli("convert", write(name, content), "--network", network, "-o", output, *flags)
        assert output.exists() == (done.code == 0)
        return done, json.loads(output.read_text("utf-8")) if output.exists() else None

    return run


@pytest.fixture
def nc_flags(write):
    network = write("model.zip", zip_of(documents.cgmes_files()))
    return (
        "--crac-parameters",
        write("creation.json", documents.NC_PARAMETERS),
        "--network",
        network,
    )


def declared(text, encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'


def prefixed(text):
    return re.sub(r"<(/?)(?=\w)", r"<\1c:", text).replace("xmlns=", "xmlns:c=")


def test_a_cse_crac_is_solved_on_its_network(cli, write, ucte):
    closing = documents.cse([documents.cse_action("close", branch=SPARE)])
    found = cli(
        "solve", "--crac", write("a.xml", closing), "--network", ucte, "--format", "json"
    ).json
    # 800 MW share equal lines and a detour of twice their reactance. 500 A at 380 kV are 329.09 MW.
    assert found["initial_margin"] == pytest.approx(329.09 - 800 / 2.5, abs=15)
    assert found["worst_margin"] == pytest.approx(329.09 - 800 / 3.5, abs=15)
    assert ([each["action"] for each in found["actions"]], found["diagnostics"]) == (["close"], [])


@pytest.mark.parametrize("document", [CSE, CIM, FLOW_BASED], ids=["CSE", "CIM", "flow-based"])
def test_a_document_is_the_same_however_it_is_saved(document, convert):
    run, clean = convert(document, "--timestamp", NOON)
    assert run.err == "" and clean["networkActions"][0]["id"] in ("Schließung", "closing")
    saved = {
        "a.XML": declared(document, "UTF-8").encode("utf-8-sig"),
        "a.json": declared(document, "UTF-8").replace("\n", "\r\n").encode("utf-16"),
        "a": declared(document, "IBM850").encode("cp850"),
        "b.xml": ("\n" + declared(document, "UTF-16")).encode("cp1252"),
        "a.zip": zip_of({"day/F301.xml": document, "__MACOSX/._F301.xml": "x", "read me": "x"}),
        "a.xml.gz": gzip.compress(document.encode()),
        **({"c.xml": prefixed(document)} if "xmlns=" in document else {}),
    }
    for name, content in saved.items():
        assert convert(content, "--timestamp", NOON, name=name)[1] == clean, name


def test_another_version_of_cim_is_read_if_the_schema_allows(convert):
    run, content = convert(CIM.replace(":2:3", ":2:4"), "--timestamp", NOON)
    assert content["flowCnecs"] and "version 2.4 is read as one of 2.3" in run.err


def test_nc_profiles_may_have_other_prefixes_folders_and_zips_of_their_own(convert, nc_flags):
    files = documents.nc_files([documents.nc_action("pst", psts=1)])
    clean = convert(zip_of(files), *nc_flags)[1]
    assert [each["id"] for each in clean["pstRangeActions"]] == ["pst"]
    odd = {
        "Études/AE 1.zip": zip_of({"a b.xml": files.pop("ae.xml").replace("dcat:", "d:").replace(":dcat", ":d")}),
        "x/ra.xml": files.pop("ra.xml").encode("utf-16"),
        "y/ra.xml": documents.profile("RA", documents.nc_action("late"), interval=documents.MORNING.replace("01-14T11", "01-14T01")),
        "notes.txt": "for the morning",
    }  # fmt: skip
    run, content = convert(zip_of(odd | files), *nc_flags, name="profiles")
    assert (run.err, content) == ("", clean)


def test_all_that_does_not_arrive_is_named(convert, nc_flags):
    cse = documents.cse(
        [documents.cse_action("lost action", branch=NOWHERE), documents.cse_action("sps", "SPS")],
        [
            documents.cse_branch("kept", Imax=500),
            documents.cse_branch("lost cnec", NOWHERE, Imax=5),
        ],
        outages={"lost outage": NOWHERE},
    )
    cim = documents.cim(
        [
            documents.series("a", ["ghost", "trip"], [documents.monitored("kept", outage=500)]),
            documents.series("b", cnecs=[documents.monitored("lost cnec", NOWHERE, outage=5)]),
            documents.series("c", actions=[documents.cim_action("lost action", element=NOWHERE)]),
            documents.series("d", actions=[documents.cim_action("refused")], status="A29"),
        ]
    )
    flow_based = documents.flow_based(
        [
            documents.critical_branch("kept"),
            documents.critical_branch("lost cnec", outage=("lost outage", NOWHERE)),
            documents.critical_branch("of the morning", interval=documents.MORNING),
        ],
        [documents.variant("lost action", branch=NOWHERE)],
    )
    nc = documents.nc_files(
        [documents.nc_action("lost-action", "auto")],
        [documents.assessed_element("lost-cnec", "no line")],
        more=documents.profile("CO", documents.nc_contingency("lost-outage", "no line")),
    )
    usual = {"action `lost action", "CNEC `lost cnec"}
    for content, flags, expected in (
        (cse, (), {*usual, "action `sps", "contingency `lost outage"}),
        (cim, (), {*usual, "action `refused", "contingency `ghost"}),
        (flow_based, (), {*usual, "contingency `lost outage"}),
        (
            zip_of(nc),
            nc_flags,
            {"action `lost-action", "CNEC `lost-cnec", "contingency `lost-outage"},
        ),
    ):
        run, _ = convert(content, "--timestamp", NOON, *flags)
        named = re.findall(
            r"warning\[left-out\]: the (\w+ `.*?)(?: - .*)?` is not imported", run.err
        )
        assert (run.code, set(named), "morning" in run.err) == (0, expected, False)
        assert re.search(r"`lost.action` is not imported: \w", run.err), "OpenRAO's reason"


def test_that_does_not_depend_on_the_log_and_the_host_sees_none_of_it(write, ucte, caplog):
    crac = write("a.xml", documents.cse([documents.cse_action("lost", branch=NOWHERE)]))
    for level in (logging.NOTSET, logging.CRITICAL):
        logging.disable(level)
        try:
            with pytest.warns(match="the action `lost` is not imported"):
                ralim.read_crac(crac, ucte)
        finally:
            logging.disable(logging.NOTSET)
    assert not [each for each in caplog.records if "lost" in each.getMessage()]


def test_an_import_that_differs_from_the_document_is_told(convert):
    cim = documents.cim(
        [
            documents.series("a", cnecs=[documents.monitored("m", preventive=500)]),
            documents.series("b", cnecs=[documents.monitored("m", preventive=400)]),
            documents.series("c", [], [documents.monitored("x", NOWHERE, preventive=1)], [documents.cim_action("pst")]),
        ]
    )  # fmt: skip
    said = convert(cim, "--timestamp", NOON)[0].err
    assert "`m - preventive` is given with different limits" in said
    assert "`pst` is meant for CNECs of which none was imported" in said
    morning = documents.cse([documents.cse_action("pst", interval=documents.MORNING)])
    assert "the action `pst` is for another time" in convert(morning, "--timestamp", NOON)[0].err


@pytest.mark.parametrize("order", [1, -1])
def test_a_namesake_does_not_hide_what_is_dropped(order, convert):
    ends = (SPARE, NOWHERE)[::order]
    for content in (
        documents.cse([documents.cse_action("a", branch=each) for each in ends]),
        documents.flow_based([], [documents.variant("a", branch=each) for each in ends]),
        documents.cim([documents.series("s", actions=[documents.cim_action("a", element=each) for each in ends])]),
    ):  # fmt: skip
        said = convert(content, "--timestamp", NOON)[0].err
        assert "the action `a` has 2 definitions, and OpenRAO imports only 1" in said
    assert "no CNEC is imported" in said
    alike = [
        documents.monitored(f"m{each[2]}", each, "m", preventive=5) for each in (SECOND, SPARE)
    ]
    said = convert(documents.cim([documents.series("s", cnecs=alike[::order])]), *AT_NOON)[0].err
    assert re.search("`m - preventive` is given for .* and only `FNORTH.*` is monitored", said)


def test_the_timestamp_picks_the_hour_and_overrides_the_parameters(convert, write):
    hours = {
        n: [documents.series("s", cnecs=[documents.monitored("m", preventive=n)])]
        for n in (1, 13, 14)
    }
    parameters = "--crac-parameters", write("p.json", documents.cim_parameters())
    for flags, limit in (
        ((), 13),
        (("--timestamp", "2026-01-14T10:59Z"), 1),
        (("--timestamp", "2026-01-14 12:00Z"), 14),
    ):
        content = convert(documents.cim(hours), *parameters, *flags)[1]
        assert content["flowCnecs"][0]["thresholds"][0]["max"] == limit


def test_a_flow_based_crac_keeps_its_loop_flows(convert):
    branches = [
        documents.critical_branch("tie", TIE, amperes=None),
        documents.critical_branch("inner"),
    ]
    inner, tie = convert(documents.flow_based(branches), "--timestamp", NOON)[1]["flowCnecs"]
    assert (
        "extensions" not in inner
        and tie["extensions"]["LoopFlowThreshold"]["inputThreshold"] == 0.3
    )
    assert tie["thresholds"] == [{"unit": "percent_imax", "max": 1, "side": 2}]


def test_the_limits_come_from_the_creation_parameters(cli, write, ucte):
    def imported(limit):
        parameters = write("p.json", {"ra-usage-limits-per-instant": [limit]})
        return cli(
            "import", write("a.xml", CSE), "--network", ucte, "--crac-parameters", parameters
        )

    run = imported({"instant": "curative", "max-ra": 2, "max-tso": 1, "max-pst-per-tso": {"FR": 1}})
    assert [line.split(" on ")[0] for line in run.out.splitlines()[-3:]] == [
        "max_ra <= 2",
        "max_tso <= 1",
        'max_pst per tso <= {"FR": 1}',
    ]
    assert re.search("instant `?later", imported({"instant": "later", "max-ra": 0}).err)
    assert "creation parameter file" in cli("import", write("a.xml", CSE)).err


ENTITY = '<!DOCTYPE a [<!ENTITY name "Schließung">]>' + CSE.replace("Schließung", "&name;")
AT_NOON = "--timestamp", NOON
REFUSED = {
    "entity": (ENTITY, (), "bad-xml", "expands no entity"),
    "entity after a long comment": (f"<!--{'x' * 99_999}-->{ENTITY}".encode("utf-16"), (), "bad-xml", "expands no entity"),
    "entity in a zip": (zip_of({"a/b.xml": ENTITY}), (), "bad-xml", "expands no entity"),
    "cut off": (CSE[:900], (), "bad-xml", "truncated"),
    "zip cut off": (zip_of({"a.xml": CSE})[:200], (), "unreadable-file", "cut off"),
    "two in a zip": (zip_of({"a.xml": CSE, "b.xml": CIM}), (), "wrong-file", "`a.xml` and `b.xml`"),
    "cse against its schema": (CSE.replace("Operator", "Owner"), (), "bad-xml", "Owner"),
    "cim against its schema": (CIM.replace("curveType", "curve"), AT_NOON, "bad-xml", "curve"),
    "flow-based against its schema": (FLOW_BASED.replace("frmMw", "frm"), AT_NOON, "bad-xml", "frm"),
    "old schema": (FLOW_BASED.replace("-18.xsd", "-12.xsd"), AT_NOON, "unknown-version", "of 12"),
    "no timestamp": (CIM, (), "bad-call", "--timestamp 2026-01-13T23:00+00:00"),
    "nothing at that hour": (documents.cim({14: [documents.series("s", ["trip"])]}), AT_NOON, "bad-value", "no CNEC, contingency or action at"),
    "no offset": (CIM, ("--timestamp", "2026-01-14T12:00"), "bad-call", "no offset"),
    "no time": (CIM, ("--timestamp", "noon"), "bad-call", "2026-01-14T00:30+01:00"),
    "another day": (FLOW_BASED, ("--timestamp", "2026-01-14T23:00Z"), "bad-value", "to 2026-01-14 23:00"),
    "another network": (FLOW_BASED.replace("FSOUTH", "FOTHER"), AT_NOON, "unknown-element", "network that it is for"),
    "one profile": (documents.profile("AE"), AT_NOON, "wrong-file", "give a zip"),
    "nc on another day": (zip_of({"a.xml": documents.profile("AE")}), ("--timestamp", "2027-01-01T00:00Z"), "bad-value", "no profile covers"),
    "nc with no region": (zip_of({"a.xml": documents.profile("AE")}), AT_NOON, "bad-value", "egion"),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_a_fault_is_named(name, convert):
    content, flags, code, said = REFUSED[name]
    run, _ = convert(content, *flags)
    assert (run.code, f"error[{code}]" in run.err, said in run.err) == (2, True, True), run.err


@pytest.mark.parametrize(
    ("parameters", "said"),
    [
        ({"version": "3.4", "objective-function": {}}, "goes after `--parameters`"),
        ({"type": "CRAC", "version": "2.9"}, "this is a CRAC"),
        (documents.cim_parameters(**{"default-side": 1}), "default-side"),
        ({"extensions": {"CimCracCreatorParameters": {"timestamp": "2026-01-14"}}}, "no offset"),
        ({"extensions": []}, "an object"),
        ({"ra-usage-limits-per-instant": [{"instant": "auto", "max-ra": float("nan")}]}, "max-ra"),
    ],
)
def test_a_fault_in_the_parameters_is_told_at_their_file(parameters, said, convert, write):
    run, _ = convert(CIM, "--crac-parameters", write("p.json", parameters), *AT_NOON)
    assert (run.code, "p.json" in run.err, said in run.err) == (2, True, True), run.err


def test_a_cse_crac_needs_a_ucte_network(convert, small_case):
    assert "needs a UCTE network" in convert(CSE, network=small_case[0] / "network.xiidm")[0].err


def test_an_archive_is_held_to_the_size_limit_unpacked(convert, monkeypatch):
    monkeypatch.setattr(formats, "MAX_JSON_SIZE", 50_000)
    large = (CSE + " " * 50_000).encode()
    for packed in (
        zip_of({"a.xml": large}),
        zip_of({"a.zip": zip_of({"a.xml": large})}),
        gzip.compress(large),
    ):
        assert "error[too-large]" in convert(packed)[0].err


def test_without_pypowsybl_the_way_out_is_named(convert, monkeypatch):
    monkeypatch.setattr(powsybl, "_pypowsybl", None)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    said = convert(CSE)[0].err
    assert "error[missing-library]: this is a CSE CRAC" in said and "`ralim convert`" in said


def test_each_command_that_takes_a_crac_takes_a_native_one(cli, write, ucte, tmp_path):
    rules, result = write("a.rules", 'forbid actions where id is "Schließung"'), tmp_path / "r.json"
    grid = "--crac", write("a.xml", CIM), "--network", ucte, *AT_NOON
    assert cli("solve", *grid, "-o", result).code == 0
    for arguments, code in (
        (("check", rules, "--strict"), 0),
        (("docs", rules, "-o", tmp_path / "a.md"), 0),
        (("compile", rules, "-o", tmp_path / "a.lp", "--network-actions"), 0),
        (("audit", rules, "--result", result), 1),
        (("assess", rules, "--result", result), 1),
        (("explain", rules), 0),
        (("diff", rules, write("b.rules", "max_ra <= 5")), 1),
    ):
        run = cli(*arguments, *grid)
        assert (run.code, "error" in run.err) == (code, False), (arguments, run.err)
    assert "give `--network`" in cli("check", rules, *grid[:2]).err
    assert "`--timestamp` goes with `--crac`" in cli("check", rules, *AT_NOON).err


def test_a_json_crac_takes_a_timestamp_and_no_creation_parameters(cli, write, small_case):
    run = cli("actions", *small_case[1][:2], "--crac-parameters", write("p.json", {}))
    assert "p.json: warning[left-out]" in run.err
    case = ralim.read_crac(small_case[0] / "crac.json", timestamp=NOON)
    assert case.time.isoformat(timespec="minutes") == NOON
    with pytest.raises(ralim.InputError, match="read already, so leave `timestamp` out"):
        ralim.compile(ralim.parse(""), case, timestamp=NOON)


def test_a_case_remembers_how_it_was_imported(write, ucte):
    case = ralim.read_crac(crac := write("a.xml", CIM), ucte, timestamp=NOON)
    assert case.time.isoformat() == "2026-01-14T12:30:00+01:00"
    solution = ralim.solve(None, case, ucte)
    assert [move.action for move in solution.plan] == ["Schließung"]
    assert not ralim.audit(None, case, solution.plan).violations
    limits = ralim.compile(
        ralim.parse("max_ra <= 0"), crac, network=ucte, timestamp=NOON, network_actions=True
    )
    assert [pair.action for pair in limits.network_pairs] == ["Schließung"]


class TestExport:
    RULES = "max_ra per tso <= 1 on curative\nmax_ra <= 2 on preventive"
    LIMITS = (
        {"instant": "preventive", "max-ra": 2},
        {"instant": "curative", "max-ra-per-tso": {"FR": 1}},
    )

    @pytest.fixture
    def export(self, cli, write, tmp_path):
        def run(rules, *flags):
            done = cli(
                "export", write("a.rules", rules), *flags, "-o", output := tmp_path / "out.json"
            )
            return done, json.loads(output.read_text()) if done.code == 0 else None

        return run

    def test_a_native_crac_gets_parameters_that_openrao_reads(self, export, write, ucte, tmp_path):
        crac = write("a.xml", CIM.replace("Schließung", "FR-close").replace("A18", "A27"))
        content = export(self.RULES, "--crac", crac, "--network", ucte, *AT_NOON)[1]
        assert content["ra-usage-limits-per-instant"] == list(self.LIMITS)
        loaded = powsybl.library().rao.Crac.from_file_source(
            documents.load_ucte(), crac, tmp_path / "out.json"
        )
        assert loaded.get_max_remedial_actions_per_tso_usage_limits()["value"].to_dict() == {
            ("curative", "FR"): 1
        }
        # pypowsybl's own table fails on the instant that has no `max-ra`.
        again = native_cracs.converted(crac, ucte, tmp_path / "out.json")
        assert again.content.limits == list(self.LIMITS)

    def test_the_rest_of_the_parameters_stays(self, export, write, ucte, tmp_path):
        given = documents.cim_parameters(
            **{"default-monitored-line-side": "monitor-lines-on-side-one"}
        )
        parameters = "--crac-parameters", write("p.json", given)
        as_json = write("c.json", native_cracs.converted(write("a.xml", CSE), ucte).file.text)
        for crac in (("--crac", tmp_path / "a.xml", "--network", ucte), ("--crac", as_json)):
            run, content = export(self.RULES, *crac, *parameters)
            assert content == given | {"ra-usage-limits-per-instant": list(self.LIMITS)}
            assert "not read" not in run.err

    def test_with_no_crac_the_rules_must_name_their_tsos(self, export, write):
        parameters = "--crac-parameters", write("p.json", documents.NC_PARAMETERS)
        content = export('max_pst per tso <= {"RTE": 1} on slow cumulative', *parameters)[1]
        assert content["ra-usage-limits-per-instant"] == [
            {"instant": instant, "max-pst-per-tso": {"RTE": 1}} for instant in ("fast", "slow")
        ]
        for rule, reason in (
            ("max_ra per tso <= 1", "each TSO by name"),
            ("max_ra <= 1 after trip", "every contingency"),
        ):
            run, _ = export(f"{rule} on fast", *parameters)
            assert (run.code, reason in run.err) == (1, True), run.err


def test_a_crac_object_serves_unless_it_has_range_actions(write):
    network, read = documents.load_ucte(), powsybl.library().rao.Crac.from_file_source
    switchings = documents.cse(
        [documents.cse_action("close", "CURATIVE", "FR", SPARE)],
        after={"trip": [documents.cse_branch("direct", ImaxAfterCRA=500)]},
        outages={"trip": SECOND, "other": DETOUR},
    )
    file = write("a.xml", switchings)
    from_object, from_file = (
        ralim.solve(None, crac, network) for crac in (read(network, file), file)
    )
    assert from_object.plan and from_object.plan == from_file.plan
    assert from_object.worst_margin == from_file.worst_margin
    with pytest.raises(ralim.InputError, match=r"usage rules of range actions, such as `PST_pst"):
        ralim.solve(None, read(network, write("b.xml", CSE)), network)
    with pytest.raises(ralim.InputError, match="a CRAC is needed"):
        ralim.solve(None, network, network)


def test_loop_flows_need_the_file_and_not_the_object(write, ucte):
    tie = documents.critical_branch("tie", TIE)
    file = write("a.xml", documents.flow_based([tie], [documents.variant("close", branch=SPARE)]))
    keys = {"FR": ({documents.NORTH: 1}, {}), "BE": ({documents.ABROAD: 1}, {})}
    given = {
        "timestamp": NOON,
        "glsk": write("glsk.xml", zoned_cases.glsk_text((documents.DAY, keys))),
        "parameters": write("p.json", zoned_cases.zoned_parameters(loop_flows="FIXED_PTDF")),
    }
    solution = ralim.solve(None, file, ucte, **given)
    assert (solution.status, list(solution.diagnostics)) == ("optimal", [])
    creation = {"extensions": {"FbConstraintCracCreatorParameters": {"timestamp": NOON}}}
    creation = write("c.json", {"crac-factory": "CracImplFactory", **creation})
    crac = powsybl.library().rao.Crac.from_file_source(documents.load_ucte(), file, creation)
    with pytest.raises(ralim.InputError, match="does not tell the thresholds of loop flows"):
        ralim.solve(None, crac, ucte, **given)
