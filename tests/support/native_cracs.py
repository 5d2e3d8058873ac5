"""Holds the reading of native CRACs against OpenRAO itself.

    python -m support.native_cracs cases FOLDER [NAME...]   the reference cases with an index.json
    python -m support.native_cracs draws COUNT              drawn documents

pypowsybl's tables have the usage rules of network actions, and not those of range actions. So a
drawn document gives each PST a twin: a network action with the same usage, whose rules are the truth.
"""

import json
import random
import sys
import tempfile
import warnings
from pathlib import Path

import ralim
from ralim.openrao.import_options import ImportOptions, Input
from ralim.optimiser.grid.crac_import import load_crac
from ralim.optimiser.grid.powsybl import library
from support import native_documents as documents
from support.native_documents import DIRECT, NOWHERE, SPARE, TIE
from support.openrao import moves_in, openrao_parameters

_SAME_MARGIN = 1.0


def converted(crac, network, parameters=None):
    return load_crac(Input(crac, ImportOptions(network, parameters)))


def usage_rules(content):
    """The rules of each action of a JSON CRAC's data, as a set of tuples."""
    return {
        action["id"]: {
            tuple(map(rule.get, ("instant", "contingencyId", "cnecId", "country")))
            for key, rules in action.items()
            if key.endswith("UsageRules")
            for rule in rules
        }
        for key, actions in content.items()
        if key.endswith("Actions")
        for action in actions
    }


def range_usage(content):
    """The range actions' rules in the form of the reference cases' index."""
    after = {cnec["id"]: cnec.get("contingencyId") for cnec in content.get("flowCnecs", ())}
    switchings = {action["id"] for action in content.get("networkActions", ())}
    return {
        id: {
            (instant, None if instant == "preventive" else after.get(cnec, contingency), "cnec" if cnec else country and "country")
            for instant, contingency, cnec, country in rules
        }
        for id, rules in usage_rules(content).items()
        if id not in switchings
    }  # fmt: skip


def faults_of_case(folder, expected, scratch, with_openrao=True):
    """Yield what is wrong with ralim on one reference case."""
    powsybl = library()
    crac, network = (next(folder.glob(f"{name}.*")) for name in ("crac", "network"))
    creation, settings = folder / "crac-parameters.json", folder / "parameters.json"
    as_json, result = scratch / "crac.json", scratch / "result.json"
    as_json.write_text(converted(crac, network, creation).file.text)
    usage = range_usage(json.loads(as_json.read_text()))
    if usage != {id: set(map(tuple, rules)) for id, rules in expected["range_usage"].items()}:
        yield f"its range actions have the usage rules {usage}"

    solution = ralim.solve(None, crac, network, crac_parameters=creation, parameters=settings)
    found = solution.as_json()
    if abs(found["initial_margin"] - expected["initial_margin"]) > _SAME_MARGIN:
        yield f"it starts at {found['initial_margin']}, not {expected['initial_margin']}"
    value, reference = (each["worst_margin"] - each["mnec_cost"] for each in (found, expected))
    if value < reference - _SAME_MARGIN:
        yield f"it ends at {value}, below {reference}"
    solution.write(result)
    if ralim.audit(
        None, crac, folder / "result.json", network, crac_parameters=creation
    ).violations:
        yield "OpenRAO's own result does not pass the audit"

    outcomes = []
    for arguments in ((crac, creation), (as_json,)):
        grid = powsybl.network.load(network)
        loaded = powsybl.rao.Crac.from_file_source(grid, *arguments)
        powsybl.rao.RaoResult.from_file_source(loaded, str(result))
        if with_openrao:
            run = powsybl.rao.create_rao().run(
                crac=loaded, network=grid, parameters=openrao_parameters(settings)
            )
            data = json.loads(run.serialize_to_binary_buffer().getvalue())
            margins = {each["flowCnecId"]: each for each in data["flowCnecResults"]}
            outcomes.append((data["costResults"], sorted(map(str, moves_in(data))), margins))
    if outcomes and outcomes[0] != outcomes[1]:
        yield f"OpenRAO gives {outcomes[0][:2]} on the original, and {outcomes[1][:2]} as JSON"


def _some(chance, choices, share=0.4):
    return [each for each in choices if chance.random() < share]


def drawn_cse(chance, folder):
    actions = []
    for number in range(6):
        usage = (
            chance.choice(["PREVENTIVE", "CURATIVE"]),
            chance.choice(["CSE", "None", "FR", "QQ"]),
        )
        actions += [
            documents.cse_action(f"pst{number}", *usage),
            documents.cse_action(f"twin{number}", *usage, SPARE),
        ]

    def branch(name, **limits):
        listed = [f"{kind}{n}" for n in _some(chance, range(6)) for kind in ("pst", "twin")]
        return documents.cse_branch(
            name, chance.choice([DIRECT, DIRECT, TIE, NOWHERE]), listed, **limits
        )

    limits = ("ImaxAfterOutage", "ImaxAfterSPS", "ImaxAfterCRA")
    outages = {"trip": documents.SECOND, "other trip": documents.DETOUR, "ghost": NOWHERE}
    after = {
        outage: [branch(name, **dict.fromkeys(_some(chance, limits, 0.7), 900)) for name in "ab"]
        for outage in outages
    }
    base = [branch(name, Imax=500) for name in "ab"]
    return _on_ucte(folder, documents.cse(actions, base, after, outages), None)


def drawn_flow_based(chance, folder):
    outages = {"trip": documents.SECOND, "other trip": documents.DETOUR, "ghost": NOWHERE}
    branches = [
        documents.critical_branch(f"after {each[0]}", outage=each) for each in outages.items()
    ]
    variants = [
        documents.variant(f"{kind}0", after, branch, interval)
        for interval in (documents.MORNING, documents.EVENING)
        for after in [_some(chance, outages, 0.5)]
        for kind, branch in (("pst", documents.SHIFTER), ("twin", SPARE))
    ]
    time = chance.choice(["2026-01-14T10:59Z", "2026-01-14T11:00Z"])
    parameters = {"extensions": {"FbConstraintCracCreatorParameters": {"timestamp": time}}}
    return _on_ucte(folder, documents.flow_based(branches, variants), parameters)


def drawn_cim(chance, folder):
    def cnecs():
        elements = {
            "a": DIRECT,
            "b": TIE,
            "c": (documents.ABROAD, documents.BORDER, 1),
            "d": NOWHERE,
        }
        return [
            documents.monitored(
                id,
                element,
                "tie" if id in "bc" else id,
                chance.choice([None, "A01", "A02"]),
                **dict.fromkeys(
                    _some(chance, ("preventive", "outage", "auto", "curative"), 0.6) or ["outage"],
                    900,
                ),
            )
            for id, element in _some(chance, elements.items(), 0.2)
        ]

    def of_actions(name):
        number = chance.randrange(5)
        usage = {
            "mode": chance.choice(["A18", "A19", "A19", "A20", "A27"]),
            "area": chance.choice([None, None, "10YFR-RTE------C", "10YCB-GERMANY--8"]),
            "availability": chance.choice(["A39"] * 9 + ["A38"]),
        }
        actions = [
            documents.cim_action(f"pst{number}", **usage),
            documents.cim_action(f"twin{number}", element=SPARE, **usage),
        ]
        angles = _some(chance, [documents.angle(f"angle {name}")], 0.15)
        status = chance.choice(["A52"] * 6 + ["A49", "A29"])
        return documents.series(
            name, _some(chance, documents.CIM_OUTAGES), cnecs(), actions, angles, status
        )

    points = {
        position: [
            documents.series("outages", documents.CIM_OUTAGES),
            documents.series(
                "cnecs", cnecs=[documents.monitored("always", preventive=500), *cnecs()]
            ),
            *(of_actions(f"series {number}") for number in range(8)),
        ]
        for position in (chance.choice([12, 13]), 14, 1)
    }
    curve = chance.choice(["A01", "A03"]) if 13 in points else "A03"
    parameters = documents.cim_parameters(*(f"pst{number}" for number in range(5)))
    return _on_ucte(folder, documents.cim(points, curve), parameters)


def drawn_nc(chance, folder):
    actions, elements, instructions = [], [], []
    targets = {
        "Contingency": (actions, ["trip", "other-trip", "ghost", "trip"]),
        "AssessedElement": (elements, ["watched", "second", "ghost", "watched"]),
    }
    elements.append(documents.assessed_element("second", "E3-S1"))
    for number in range(8):
        kind = chance.choice(["preventive", "curative", "curative", "auto"])
        actions.append(documents.nc_action(f"pst{number}", kind, psts=chance.choice([1, 2])))
        actions.append(documents.nc_action(f"twin{number}", kind))
        for to, (profile, ids) in targets.items():
            for place, target in enumerate(_some(chance, ids, 0.25)):
                enabled, override = (chance.choice([None, None, True, False]) for _ in range(2))
                constraint = chance.choice(["included"] * 4 + ["considered", "excluded"])
                for action in (f"pst{number}", f"twin{number}"):
                    id = f"{action}-{to}-{place}"
                    profile.append(documents.link(id, to, target, action, enabled, constraint))
                    if override is not None:
                        instructions.append(documents.instruction(id, to, override))
    interval = chance.choice([documents.MORNING, documents.EVENING])
    ssi = documents.profile("SSI", *instructions, interval=interval)
    (folder / "crac.zip").write_bytes(
        documents.zip_of(documents.nc_files(actions, elements, ssi=ssi))
    )
    (folder / "network.zip").write_bytes(documents.zip_of(documents.cgmes_files()))
    (folder / "creation.json").write_text(json.dumps(documents.NC_PARAMETERS))
    return folder / "crac.zip", folder / "network.zip", folder / "creation.json"


def _on_ucte(folder, document, parameters):
    (folder / "crac.xml").write_text(document)
    (folder / "network.uct").write_text(documents.ucte_network())
    (folder / "creation.json").write_text(json.dumps(parameters or {}))
    return folder / "crac.xml", folder / "network.uct", folder / "creation.json"


DRAWS = {"CSE": drawn_cse, "CIM": drawn_cim, "flow-based": drawn_flow_based, "NC": drawn_nc}


def twins_of_draw(format, seed, folder):
    """Return the rules of each PST and of each twin in a drawn document, by their number."""
    files = DRAWS[format](random.Random(seed), folder)
    crac = converted(*files)
    (folder / "converted.json").write_text(crac.file.text)
    library().rao.Crac.from_file_source(crac.network.handle, folder / "converted.json")
    psts, twins = {}, {}
    for id, rules in usage_rules(json.loads(crac.file.text)).items():
        name = id.removeprefix("PST_")
        number = name.removeprefix("pst").removeprefix("twin")[0]
        assert (psts if name.startswith("pst") else twins).setdefault(number, rules) == rules
    return psts, twins


def main(what, argument, *names):
    warnings.simplefilter("ignore")
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        if what == "cases":
            index = json.loads(Path(argument, "index.json").read_text())
            for name in names or index:
                faults = list(faults_of_case(Path(argument, name), index[name], Path(scratch)))
                print(name, "; ".join(faults) or "ok", flush=True)
                failures += bool(faults)
        for format in names or DRAWS if what == "draws" else ():
            rule_count = 0
            for seed in range(int(argument)):
                psts, twins = twins_of_draw(format, seed, Path(scratch))
                rule_count += sum(map(len, twins.values()))
                if psts != twins:
                    failures += 1
                    print(format, seed, f"PSTs {psts}", f"twins {twins}", sep="\n  ")
            print(f"{format}: {argument} documents, {rule_count} rules", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
