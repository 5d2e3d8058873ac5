"""Range actions' usage rules are read from the documents. OpenRAO's own reading is the truth."""

import json
import re
import warnings

import pytest

from ralim.base.diagnostics import InputError
from support import native_cracs
from support import native_documents as documents

pytestmark = pytest.mark.grid


@pytest.mark.parametrize(
    ("format", "count"), [("CSE", 3), ("CIM", 8), ("flow-based", 6), ("NC", 2)]
)
def test_a_pst_has_the_rules_that_openrao_gives_its_twin(format, count, tmp_path):
    drawn = [native_cracs.twins_of_draw(format, seed, tmp_path) for seed in range(count)]
    assert [psts for psts, _ in drawn] == [twins for _, twins in drawn]
    assert len({frozenset(rules) for psts, _ in drawn for rules in psts.values()}) > 1


@pytest.mark.parametrize("name", ["2.2.2.2.1", "cim-hvdc-auto", "2.2.1.4.1"])
def test_a_reference_case(name, cases, tmp_path):
    expected = json.loads((cases / "native/index.json").read_text())[name]
    with warnings.catch_warnings(action="ignore"):
        assert not list(native_cracs.faults_of_case(cases / "native" / name, expected, tmp_path))


def test_a_pst_whose_rules_are_in_doubt_is_named_and_left_out(cli, write, ucte):
    twice = [documents.cse_action("pst", "PREVENTIVE"), documents.cse_action("pst", "CURATIVE")]
    run = cli("actions", "--crac", write("a.xml", documents.cse(twice)), "--network", ucte)
    assert (run.code, "pst" in run.out) == (0, False)
    assert "FWEST_11 1` is left out, since its usage rules cannot be read" in run.err


def test_a_link_that_openrao_passes_over_still_holds(write):
    link = re.sub(
        "<nc:ContingencyWithRemedialAction.mRID>.*",
        "",
        documents.link("l", "Contingency", "trip", "a"),
    )
    files = documents.nc_files([documents.nc_action("a", "curative"), link])
    others = (
        write("n.zip", documents.zip_of(documents.cgmes_files())),
        write("p.json", documents.NC_PARAMETERS),
    )
    crac = native_cracs.converted(write("a.zip", documents.zip_of(files)), *others)
    assert crac.usage["a"].anywhere == {("fast", "trip"), ("slow", "trip")}
    newer = {
        name: text.replace("entsoe.eu/ns/nc", "cim4.eu/ns/nc")
        for name, text in files.items()
        if "EQ" not in name
    }
    with pytest.raises(InputError, match=r"has the namespace http://cim4\.eu"):
        native_cracs.converted(write("a.zip", documents.zip_of(newer)), *others)


def test_an_unknown_country_makes_no_action_available(write, ucte):
    crac = native_cracs.converted(
        write("a.xml", documents.cse([documents.cse_action("pst", shared_with="Fr")])), ucte
    )
    assert [action.available for action in crac.case().actions] == [frozenset()]
    assert any("is never available" in each.message for each in crac.warnings)
