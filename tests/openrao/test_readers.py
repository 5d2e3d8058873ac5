import copy
import json
import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ralim
from ralim import State
from ralim.openrao.parameters import read_parameters
from support.grids import make_crac, make_parameters, make_result

OLD_CRAC = {
    "type": "CRAC",
    "version": "1.3",
    "contingencies": [{"id": "co", "networkElementsIds": ["line"]}],
    "flowCnecs": [
        {
            "id": "cnec",
            "networkElementId": "line2",
            "instant": "curative",
            "contingencyId": "co",
            "iMax": [math.nan],
            "thresholds": [{"unit": "ampere", "max": 1.0, "rule": "onLeftSide"}],
        }
    ],
    "pstRangeActions": [
        {
            "id": "pst",
            "operator": "FR",
            "networkElementId": "T",
            "initialTap": 1,
            "groupId": "G",
            "tapToAngleConversionMap": {str(tap): -tap / 2 for tap in range(-3, 4)},
            "freeToUseUsageRules": [{"instant": "preventive", "usageMethod": "available"}],
            "onFlowConstraintUsageRules": [{"instant": "curative", "flowCnecId": "cnec"}],
            "ranges": [
                {"min": -3, "max": 2, "rangeType": "absolute"},
                {"min": -2, "max": 5, "rangeType": "relativeToInitialNetwork"},
                {"min": -1, "max": 1, "rangeType": "relativeToPreviousInstant"},
            ],
        }
    ],
    "injectionRangeActions": [
        {
            "id": "gen",
            "networkElementIdsAndKeys": {"g": 1.0},
            "initialSetpoint": 5,
            "ranges": [{"min": 0, "max": 9}],
        }
    ],
    "networkActions": [
        {
            "id": "switch",
            "onStateUsageRules": [
                {"instant": "auto", "contingencyId": "co", "usageMethod": "forced"}
            ],
            "switchPairs": [{"open": "a", "close": "b"}],
            "pstSetpoints": [{"networkElementId": "T", "setpoint": 2}],
        }
    ],
}


def test_an_old_crac_with_nan_in_it(write):
    case = ralim.read_crac(write("crac.json", OLD_CRAC))
    pst, _, switch = case.actions
    assert list(case.instant_kinds) == ["preventive", "outage", "auto", "curative"]
    assert (pst.min_tap, pst.max_tap, pst.minimum, pst.maximum, pst.initial) == (
        -1,
        2,
        -1.0,
        0.5,
        -0.5,
    )
    assert (pst.min_change, pst.max_change, pst.available) == (
        -1,
        1,
        {"preventive", State("curative", "co")},
    )
    assert (switch.elementary_actions, switch.sets) == (2, {"T": 2})


def test_every_crac_version(cases):
    paths = sorted((cases / "formats" / "crac").glob("*.json"))
    assert len(paths) >= 22
    for path in paths:
        content = json.loads(path.read_text())
        ids = {
            each["id"]
            for key, entries in content.items()
            if key.endswith("Actions")
            for each in entries
        }
        assert {action.id for action in ralim.read_crac(path).actions} == ids


def test_counter_trading_as_version_2_12_has_it(write):
    span = [{"min": -100.0, "max": 100.0, "rangeType": "absolute"}]
    trade = {"id": "trade", "area": "FR", "ranges": span}
    trade["connectedAreas"] = [{"area": "DE", "borderRanges": span}]
    crac = make_crac() | {"version": "2.12", "counterTradeRangeActions": [trade]}
    action = ralim.read_crac(write("crac.json", crac)).actions_by_id["trade"]
    assert (action.kind, action.minimum, action.maximum) == ("counter_trade", -100, 100)


def test_every_result_version(cases):
    paths = sorted((cases / "formats" / "result").glob("rao-result-*.json"))
    assert len(paths) >= 9
    for path in paths:
        audit = ralim.audit(
            ralim.parse("forbid actions on preventive"),
            path.with_name(f"crac-for-{path.name}"),
            path,
        )
        assert {"pstRange1Id", "hvdcRange1Id", "complexNetworkActionId"} <= set(
            audit.violations[0].actions
        )


def changed(content, path, value):
    content = copy.deepcopy(content)
    *steps, last = path
    inner = content
    for step in steps:
        inner = inner[step]
    inner[last] = value
    return content


@pytest.mark.parametrize(
    ("path", "value", "code", "shown"),
    [
        (["version"], "3.0", "unknown-version", '"3.0"'),
        (["version"], 2, "bad-value", "2"),
        (["flowCnecs", 1, "id"], "😀 \\ud800 \ud800", "bad-json", "\\ud800"),
        (["pstRangeActions", 1, "id"], "pst_north", "duplicate-id", '"pst_north"'),
        (["flowCnecs", 3, "id"], "N1-N2 preventive", "duplicate-id", '"N1-N2 preventive"'),
        (["flowCnecs", 20, "contingencyId"], "loss", "unknown-id", '"loss"'),
        (["flowCnecs", 0, "thresholds", 0, "max"], math.nan, "bad-value", "NaN"),
        (["flowCnecs", 0, "thresholds", 0, "unit"], "volt", "bad-value", '"volt"'),
        (["pstRangeActions", 0, "ranges", 0, "min"], math.inf, "bad-value", "Infinity"),
        (["pstRangeActions", 0, "ranges", 0, "min"], 9, "bad-value", '"id": "pst_north"'),
        (
            ["pstRangeActions", 2, "onInstantUsageRules", 1, "instant"],
            "cure",
            "unknown-id",
            '"cure"',
        ),
        (["instants", 0, "kind"], "CURATIVE", "bad-value", '"CURATIVE"'),
    ],
)
def test_a_fault_in_a_crac_is_shown_at_its_place(path, value, code, shown, write):
    with pytest.raises(ralim.InputError) as failure:
        ralim.read_crac(write("crac.json", changed(make_crac(), path, value)))
    (found,) = failure.value.diagnostics
    assert found.code == code
    assert shown in found.span.text


def test_an_unknown_field_is_named(write):
    with pytest.warns(UserWarning, match="does not know the field `groupID`"):
        ralim.read_crac(
            write("crac.json", changed(make_crac(), ["pstRangeActions", 1, "groupID"], "G"))
        )


def test_parameters_old_and_new(write):
    new = read_parameters(
        write(
            "new.json",
            make_parameters(
                False, **{"range-actions-optimization": {"pst-ra-min-impact-threshold": 2}}
            ),
        )
    )
    assert (new.unit, new.penalties["pst"], new.mnec.violation_cost, new.warnings) == (
        "A",
        2.0,
        10.0,
        (),
    )
    content = {
        "version": "1.0",
        "objective-function": "MAX_MIN_RELATIVE_MARGIN_IN_MEGAWATT",
        "hvdc-penalty-cost": 3,
        "rao-with-loop-flow-limitation": True,
    }
    old = read_parameters(write("old.json", content))
    assert (old.penalties["hvdc"], old.mnec, old.warnings) == (3.0, None, ())
    assert old.relative and old.loop_flows
    assert (old.objective, old.dc, old.unit) == (content["objective-function"], False, "MW")


def places(value, path=()):
    yield path
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:2])
        if isinstance(value, list)
        else ()
    )
    for key, item in items:
        yield from places(item, (*path, key))


RESULT = make_result(("pst", "preventive", None, 2), ("switch", "auto", "co", None))
LIMITED = {
    **OLD_CRAC,
    "ra-usage-limits-per-instant": [
        {"instant": "curative", "max-ra": 1, "max-elementary-actions-per-tso": {"FR": 1}}
    ],
}
JUNK = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        2**70,
        1e308,
        -0.5,
        math.nan,
        "",
        "co",
        "\ud800",
        [],
        [None],
        [[]],
        {},
        {"": {}},
    ]
)


@pytest.mark.filterwarnings("ignore:.*left-out")
@given(
    st.sampled_from(list(places(LIMITED))[1:]),
    JUNK,
    st.sampled_from(list(places(RESULT))[1:]),
    JUNK,
    st.booleans(),
)
def test_damaged_files_give_an_answer_or_an_error_with_its_file(
    tmp_path_factory, in_crac, junk, in_result, more_junk, which
):
    folder = tmp_path_factory.mktemp("fuzz")
    crac, result = folder / "crac.json", folder / "result.json"
    crac.write_text(json.dumps(changed(LIMITED, in_crac, junk) if which else LIMITED))
    result.write_text(json.dumps(RESULT if which else changed(RESULT, in_result, more_junk)))
    try:
        ralim.audit(None, crac, result)
        with suppress(ralim.ConflictError):
            ralim.compile(
                ralim.parse("max_ra <= 1\nmax_elementary_actions <= 1"), ralim.read_crac(crac)
            )
    except ralim.InputError as failure:
        assert all(each.file in (str(crac), str(result)) for each in failure.diagnostics), str(
            failure
        )
