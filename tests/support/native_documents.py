"""Small CSE, CIM, flow-based and NC documents, and the networks that they are for."""

import io
import re
import zipfile
from functools import cache

from ralim.optimiser.grid.powsybl import library
from support import grids

DAY = "2026-01-13T23:00Z/2026-01-14T23:00Z"
MORNING, EVENING = "2026-01-13T23:00Z/2026-01-14T11:00Z", "2026-01-14T11:00Z/2026-01-14T23:00Z"
NOON = "2026-01-14T12:30+01:00"

NORTH, SOUTH, WEST, ABROAD, BORDER = "FNORTH11", "FSOUTH11", "FWEST_11", "BEAST_11", "XBORDR11"
#: From, to and order.
DIRECT, SECOND, SPARE = ((NORTH, SOUTH, order) for order in (1, 2, 3))
SHIFTER, DETOUR, TIE = (NORTH, WEST, 1), (WEST, SOUTH, 1), (BORDER, SOUTH, 1)
NOWHERE = ("FGHOST11", SOUTH, 1)


def ucte_network(load=900):
    """The north feeds the south over two lines, a third that is open, and a PST with a line."""

    def node(name, kind, consumed, produced):
        return f"{name}{'':14}0 {kind} 400.00 {consumed:7.2f} 0.00000 {-produced:7.1f} 0.00000 9000.00 -9000.0 9000.00 -9000.0"

    def line(a, b, order, status=0, limit=1000):
        return f"{a} {b} {order} {status} 0.0100 10.000 0.000000 {limit:6}"

    return "\n".join(
        [
            "##C 2007.05.01",
            "##N",
            "##ZFR",
            node(NORTH, 3, 0, load - 100),
            node(SOUTH, 2, load, 0),
            node(WEST, 2, 0, 0),
            "##ZBE",
            node(ABROAD, 2, 0, 100),
            "##ZXX",
            f"{BORDER}{'':14}0 0        0.00000 0.00000 0.00000 0.00000",
            "##L",
            line(*DIRECT),
            line(*SECOND),
            line(*SPARE, status=8),
            line(*DETOUR),
            line(ABROAD, BORDER, 1, limit=2000),
            line(*TIE, limit=500),
            "##T",
            f"{NORTH} {WEST} 1 0 400.0 400.0 1000. 0.0000 10.000 0.000000 0.0000   2000",
            "##R",
            f"{NORTH} {WEST} 1{'':20}-0.30 90.00  8   0       SYMM",
            "",
        ]
    )


def element_id(branch):
    return "{} {} {}".format(*branch)


def tag(name, /, *children, **attributes):
    written = "".join(f' {key.replace("__", ":")}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(str, children))}</{name}>\n"


def values(**by_name):
    return "".join(tag(name, v=value) for name, value in by_name.items())


def texts(**by_name):
    return "".join(tag(name.replace("__", "."), value) for name, value in by_name.items())


def zip_of(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _etso_head(document_type, process):
    return (
        values(DocumentIdentification="small", DocumentVersion=1, DocumentType=document_type)
        + values(ProcessType=process)
        + tag("SenderIdentification", v="a", codingScheme="A01")
        + values(SenderRole="A36")
        + tag("ReceiverIdentification", v="b", codingScheme="A01")
        + values(ReceiverRole="A04", CreationDateTime="2026-01-13T10:00:00Z")
    )


# CSE


def _cse_ends(branch):
    return values(FromNode=branch[0], ToNode=branch[1], Order=branch[2])


def cse_action(name, application="PREVENTIVE", shared_with="CSE", branch=SHIFTER, interval=DAY):
    """A PST's range, or else the closing of a line."""
    if branch == SHIFTER:
        limits = values(VariationType="ABSOLUTE", Min=-8, Max=8)
        what = tag("PstRange", tag("Branch", _cse_ends(branch)), limits)
    else:
        what = tag("Status", tag("Branch", _cse_ends(branch), values(Status="CLOSE")))
    head = values(Name=name, TimeInterval=interval, Operator="FR", Application=application)
    return tag("RemedialAction", head, values(SharedWith=shared_with), what)


def cse_branch(name, branch=DIRECT, actions=(), unit="A", **limits):
    return tag(
        "Branch",
        values(Name=name),
        _cse_ends(branch),
        *(tag(kind, v=limit, unit=unit) for kind, limit in limits.items()),
        values(Direction="BIDIR"),
        tag("RemedialActions", *(values(Name=each) for each in actions)) if actions else "",
    )


def cse(actions=(), base=(), after=None, outages=None, interval=DAY):
    """`after` has the critical branches by outage."""
    outages, period = {"trip": SECOND} | (outages or {}), values(TimeInterval=interval)
    after = after or {"trip": [cse_branch("direct", ImaxAfterOutage=3000)]}
    series = [
        tag("Outages", *(tag("Outage", values(Name=n), tag("Branch", _cse_ends(b))) for n, b in outages.items())),
        tag("RemedialActions", *actions),
        tag(
            "CriticalBranches",
            tag("BaseCaseBranches", period, *(base or [cse_branch("direct", Imax=500)])),
            *(tag("CriticalBranch", period, values(Outage=o), *its) for o, its in after.items()),
        ),
    ]  # fmt: skip
    body = _etso_head("Z03", "Z03") + period + tag("Domain", v="d", codingScheme="A01")
    return tag("CRACDocument", body, tag("CRACSeries", *series), DtdVersion=1, DtdRelease=0)


# Flow-based


def _fb_branch(branch, **more):
    return tag("branch", **{"from": branch[0], "to": branch[1], "order": branch[2]}, **more)


def critical_branch(id, branch=DIRECT, amperes=500, outage=None, interval=DAY):
    """`outage` is an id and a branch. With no amperes, the limit is the branch's Imax."""
    return tag(
        "criticalBranch",
        values(timeInterval=interval),
        _fb_branch(branch, name=id, eic="1234567890123450"),
        texts(imaxA=amperes) if amperes else texts(imaxFactor=1),
        texts(imaxType="FIXED", frmMw=0, minRAMfactor=70, CNEC="true", MNEC="false"),
        texts(direction="DIRECT", tsoOrigin="FR"),
        tag("outage", _fb_branch(outage[1], eic="1234567890123450"), id=outage[0], name=outage[0]) if outage else "",
        id=id,
    )  # fmt: skip


def variant(id, after=(), branch=SHIFTER, interval=DAY):
    if branch == SHIFTER:
        action = tag(
            "action", _fb_branch(branch), tag("range", texts(min=-8, max=8)), type="PSTTAP"
        )
    else:
        action = tag("action", _fb_branch(branch), texts(value="CLOSE"), type="STATUS")
    flags = texts(preventive=str(not after).lower(), curative=str(bool(after)).lower())
    listed = tag("afterCOList", *(texts(afterCOId=each) for each in after)) if after else ""
    actions = tag("actionsSet", flags, texts(enforced="false"), listed, action, name=id)
    head = values(timeInterval=interval) + texts(tsoOrigin="FR")
    return tag("complexVariant", head, actions, id=id, name=id)


def flow_based(branches, variants=()):
    return tag(
        "FlowBasedConstraintDocument",
        _etso_head("B06", "A01"),
        values(ConstraintTimeInterval=DAY),
        tag("Domain", v="10YDOM-REGION-1V", codingScheme="A01"),
        tag("criticalBranches", *branches),
        tag("complexVariants", *variants) if variants else "",
        DtdVersion=0,
        DtdRelease=4,
        xmlns="flowbased",
        xmlns__xsi="http://www.w3.org/2001/XMLSchema-instance",
        xsi__noNamespaceSchemaLocation="flowbasedconstraintdocument-18.xsd",
    )


# CIM

CIM_OUTAGES = {"trip": SECOND, "other trip": DETOUR, "ghost": NOWHERE}
_MEASUREMENTS = {"preventive": "A02", "outage": "A07", "auto": "A12", "curative": "A13"}
_AREAS = "".join(
    tag(f"{way}_Domain.mRID", "10YFR-RTE------C", codingScheme="A01") for way in ("in", "out")
)


def _resource(element, name, *more):
    id = element if isinstance(element, str) else element_id(element)
    return tag("RegisteredResource", tag("mRID", id, codingScheme="A02"), texts(name=name), *more)


def monitored(id, element=DIRECT, name=None, direction=None, **amperes):
    measurements = (
        tag(
            "Measurements",
            texts(measurementType=_MEASUREMENTS[instant], unitSymbol="AMP"),
            texts(positiveFlowIn=direction) if direction else "",
            texts(analogValues__value=limit),
        )
        for instant, limit in amperes.items()
    )
    return tag(
        "Monitored_Series", texts(mRID=id, name=id), _resource(element, name or id, *measurements)
    )


def cim_action(id, mode="A18", element=SHIFTER, area=None, availability="A39", is_pst=None):
    if element == SHIFTER or is_pst:
        limits = texts(resourceCapacity__maximumCapacity=8, resourceCapacity__minimumCapacity=-8)
        kind, status = "A06", texts(marketObjectStatus__status="A26") + limits
        status += texts(resourceCapacity__unitSymbol="C62")
    else:
        kind, status = "A02", texts(marketObjectStatus__status="A22")
    return tag(
        "RemedialAction_Series",
        texts(
            mRID=id, name=id, businessType="B59", applicationMode_MarketObjectStatus__status=mode
        ),
        texts(availability_MarketObjectStatus__status=availability),
        _resource(element, id, texts(pSRType__psrType=kind), _AREAS, status),
        tag("Shared_Domain", tag("mRID", area, codingScheme="A01")) if area else "",
    )


def angle(id, exporting=NORTH[:7], importing=SOUTH[:7]):
    ends = ((exporting, "A47"), (importing, "A46"))
    return tag(
        "AdditionalConstraint_Series",
        texts(
            mRID=id, businessType="B87", name=id, measurement_Unit__name="DD", quantity__quantity=30
        ),
        *(_resource(level, level, texts(marketObjectStatus__status=end)) for level, end in ends),
    )


def series(id, outages=(), cnecs=(), actions=(), angles=(), status="A52"):
    contingencies = (
        tag(
            "Contingency_Series",
            texts(mRID=each, name=each),
            _resource(CIM_OUTAGES[each], each, _AREAS),
        )
        for each in outages
    )
    kind = "B56" if actions else "B57" if cnecs else "B55"
    head = texts(
        mRID=id, businessType=kind, name=id, optimization_MarketObjectStatus__status=status
    )
    return tag("Series", head, *angles, *contingencies, *cnecs, *actions)


def cim(points, curve="A03"):
    """`points` has the series by the hour's position, or is the series of the whole day."""
    points = points if isinstance(points, dict) else {1: points}
    start, end = DAY.split("/")
    interval = texts(start=start, end=end)

    def party(role, code):
        return tag(f"{role}_MarketParticipant.mRID", "x", codingScheme="A01") + tag(
            f"{role}_MarketParticipant.marketRole.type", code
        )

    period = tag(
        "Period",
        tag("timeInterval", interval),
        texts(resolution="PT60M"),
        *(tag("Point", texts(position=position), *its) for position, its in points.items()),
    )
    return tag(
        "CRAC_MarketDocument",
        texts(mRID="small", revisionNumber=1, type="B15", process__processType="A48"),
        party("sender", "A36"),
        party("receiver", "A04"),
        texts(createdDateTime="2026-01-13T10:00:00Z"),
        tag("status", texts(value="A42")),
        tag("time_Period.timeInterval", interval),
        tag("domain.mRID", "10YCB-FR-ES-PT-S", codingScheme="A01"),
        tag("TimeSeries", texts(mRID="all", businessType="B54", curveType=curve), _AREAS, period),
        xmlns="urn:iec62325.351:tc57wg16:451-n:CRACdocument:2:3",
    )


def cim_parameters(*automatons, **more):
    speeds = [{"range-action-id": id, "speed": n} for n, id in enumerate(automatons, 1)]
    settings = {"timestamp": NOON, "range-action-speeds": speeds}
    return {
        "crac-factory": "CracImplFactory",
        **more,
        "extensions": {"CimCracCreatorParameters": settings},
    }


# NC

_NC, _CIM = "http://entsoe.eu/ns/nc#", "http://iec.ch/TC57/CIM100#"
_DATA, _REGION = "http://energy.referencedata.eu", "10Y1001C--00095L"
_OPERATOR = f"{_DATA}/EIC/10XFR-RTE------Q"
NC_PARAMETERS = {
    "crac-factory": "CracImplFactory",
    "extensions": {
        "NcCracCreatorParameters": {
            "timestamp": NOON,
            "capacity-calculation-region": _REGION,
            "curative-instants": [
                {"name": "fast", "application-time": 300},
                {"name": "slow", "application-time": 900},
            ],
        }
    },
}


@cache
def cgmes_files():
    """The three areas of `grids`, as the four files of a CGMES model."""
    saved = grids.make_network().save_to_binary_buffer("CGMES")
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rdf_id(element):
    return "_" + element.replace(" ", "+")


def _object(type, id, fields):
    """A value with a colon or a hash sign is a reference."""
    fields = {f"{type if 'With' in type else 'cim:IdentifiedObject'}.mRID": id, **fields}
    return tag(
        type,
        *(
            tag(name, rdf__resource=value) if re.search("[:#]", value) else tag(name, value)
            for name, value in fields.items()
            if value is not None
        ),
        rdf__ID=f"_{id}",
    )


def _flag(value):
    return None if value is None else str(value).lower()


def nc_contingency(id, line):
    fields = {"cim:IdentifiedObject.name": id, "nc:Contingency.normalMustStudy": "true"}
    equipment = {
        "cim:ContingencyElement.Contingency": f"#_{id}",
        "cim:ContingencyEquipment.contingentStatus": f"{_CIM}ContingencyEquipmentStatusKind.outOfService",
        "cim:ContingencyEquipment.Equipment": f"#{rdf_id(line)}",
    }
    return _object("nc:OrdinaryContingency", id, fields) + _object(
        "cim:ContingencyEquipment", f"{id}-of", equipment
    )


def assessed_element(id, line):
    fields = {
        "inBaseCase": "true",
        "normalEnabled": "true",
        "isCombinableWithContingency": "true",
        "AssessedSystemOperator": _OPERATOR,
        "ConductingEquipment": f"#{rdf_id(line)}",
        "SecuredForRegion": f"{_DATA}/EIC/{_REGION}",
    }
    named = {f"nc:AssessedElement.{key}": value for key, value in fields.items()}
    return _object("nc:AssessedElement", id, {"cim:IdentifiedObject.name": f"line ({id})", **named})


def nc_action(id, kind="preventive", psts=0):
    """With no PSTs it sets a generator. `kind` may also be `auto`."""
    fields = {
        "normalAvailable": "true",
        "kind": f"{_NC}RemedialActionKind.{kind.replace('auto', 'curative')}",
        "isManual": _flag(kind != "auto"),
        "timeToImplement": "PT1S",
        "RemedialActionSystemOperator": _OPERATOR,
        "isCrossBorderRelevant": "true",
        "AppointedToRegion": f"{_DATA}/EIC/{_REGION}",
    }
    named = {f"nc:RemedialAction.{key}": value for key, value in fields.items()}
    parts = [
        _object(
            "nc:GridStateAlterationRemedialAction", id, {"cim:IdentifiedObject.name": id, **named}
        )
    ]

    def alteration(type, name, reference, target):
        common = {
            "nc:GridStateAlteration.normalEnabled": "true",
            "nc:GridStateAlteration.GridStateAlterationRemedialAction": f"#_{id}",
            "nc:GridStateAlteration.PropertyReference": f"{_DATA}/PropertyReference/{reference}",
        }
        return _object(f"nc:{type}", name, common | target)

    equipment = next(text for name, text in cgmes_files().items() if "_EQ" in name).decode()
    changers = re.findall(
        r'<cim:PhaseTapChanger(?:Tabular|Linear|Symmetrical) rdf:ID="(.*?)"', equipment
    )
    for number, changer in enumerate(changers[:psts]):
        target = {"nc:TapPositionAction.TapChanger": f"#{changer}"}
        parts.append(alteration("TapPositionAction", f"{id}-{number}", "TapChanger.step", target))
    if not psts:
        target = {"nc:RotatingMachineAction.RotatingMachine": f"#{rdf_id('G E2')}"}
        power = {
            "nc:RangeConstraint.GridStateAlteration": f"#_{id}-power",
            "nc:RangeConstraint.normalValue": "300",
            "nc:RangeConstraint.direction": f"{_NC}RelativeDirectionKind.none",
            "nc:RangeConstraint.valueKind": f"{_NC}ValueOffsetKind.absolute",
            "nc:StaticPropertyRange.PropertyReference": f"{_DATA}/PropertyReference/RotatingMachine.p",
        }
        parts.append(
            alteration("RotatingMachineAction", f"{id}-power", "RotatingMachine.p", target)
        )
        parts.append(_object("nc:StaticPropertyRange", f"{id}-range", power))
    return "".join(parts)


def link(id, to, target, action, enabled=None, kind="included"):
    """`to` is `Contingency` or `AssessedElement`."""
    type = f"nc:{to}WithRemedialAction"
    fields = {
        to: f"#_{target}",
        "RemedialAction": f"#_{action}",
        "combinationConstraintKind": f"{_NC}ElementCombinationConstraintKind.{kind}",
        "normalEnabled": _flag(enabled),
    }
    return _object(type, id, {f"{type}.{key}": value for key, value in fields.items()})


def instruction(id, to, enabled):
    type = f"nc:{to}WithRemedialAction"
    return tag(type, tag(f"{type}.enabled", _flag(enabled)), rdf__about=f"#_{id}")


def profile(keyword, *objects, interval=DAY):
    start, end = (each.replace("Z", ":00Z") for each in interval.split("/"))
    dates = tag("dcat:startDate", start) + tag("dcat:endDate", end)
    return tag(
        "rdf:RDF",
        tag("md:FullModel", dates, tag("dcat:keyword", keyword), rdf__about=f"urn:uuid:{keyword}"),
        *objects,
        xmlns__rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        xmlns__md="http://iec.ch/TC57/61970-552/ModelDescription/1#",
        xmlns__dcat="http://www.w3.org/ns/dcat#",
        xmlns__cim=_CIM,
        xmlns__nc=_NC,
    )


def nc_files(actions=(), elements=(), **more):
    """Two contingencies and an assessed element come with any. `more` are whole profiles."""
    contingencies = nc_contingency("trip", "N2-S2"), nc_contingency("other-trip", "N3-E1")
    return {
        "ae.xml": profile("AE", assessed_element("watched", "S3-N1"), *elements),
        "co.xml": profile("CO", *contingencies),
        "ra.xml": profile("RA", *actions),
        **{f"{name}.xml": text for name, text in more.items()},
        **{name: text for name, text in cgmes_files().items() if "_EQ" in name},
    }


def load_ucte(text=None):
    return library().network.load_from_string("grid.uct", text or ucte_network())
