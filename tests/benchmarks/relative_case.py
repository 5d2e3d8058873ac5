"""Gives a case bidding zones and the relative margin, for `solve_speed.py`.

    python tests/benchmarks/relative_case.py CASE NEW_CASE [--approximation UPDATE_PTDF_WITH_TOPO]

The zones are connected parts of the grid, of about one size. Each shifts its generators in
proportion to their power, and two zones have a boundary where a branch joins them.
"""

import argparse
import json
import shutil
from pathlib import Path

import numpy as np
import pypowsybl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from ralim.openrao.zone_codes import EIC_OF_COUNTRY

COUNTRIES = ("AT", "BE", "CZ", "DE", "FR", "HU", "NL", "PL")
DAY = "2026-01-13T23:00Z/2026-01-14T23:00Z"


def zones_of(network):
    """Return each bus's zone, and the pairs of zones that touch. A bus joins the nearest centre."""
    buses, branches = network.get_buses().index, network.get_branches()
    ends = np.array([buses.get_indexer(branches[f"bus{side}_id"]) for side in "12"])
    ends = ends[:, (ends >= 0).all(axis=0)]
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(buses),) * 2)
    hops = shortest_path(graph, directed=False, unweighted=True)
    centres = np.linspace(0, len(buses) - 1, len(COUNTRIES)).astype(int)
    for _ in range(20):
        members = [np.flatnonzero(hops[centres].argmin(axis=0) == n) for n in range(len(centres))]
        centres = np.array([its[hops[np.ix_(its, its)].sum(axis=0).argmin()] for its in members])
    zone = hops[centres].argmin(axis=0)
    pairs = {tuple(sorted(pair)) for pair in zone[ends].T.tolist() if pair[0] != pair[1]}
    return dict(zip(buses, zone.tolist(), strict=True)), sorted(pairs)


def glsk_of(generators_by_country):
    series = "".join(
        f'<GSKSeries><TimeSeriesIdentification v="{country}"/><BusinessType v="Z02" share="100"/>'
        f'<Area v="{EIC_OF_COUNTRY[country]}"/><AutoGSK_Block><TimeInterval v="{DAY}"/>\n'
        + "".join(f'<AutoNodes><NodeName v="{id}"/></AutoNodes>\n' for id in ids)
        + "</AutoGSK_Block></GSKSeries>\n"
        for country, ids in generators_by_country.items()
    )
    return f'<GSKDocument><GSKTimeInterval v="{DAY}"/>\n{series}</GSKDocument>\n'


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", type=Path)
    parser.add_argument("new_case", type=Path)
    parser.add_argument("--approximation", default="UPDATE_PTDF_WITH_TOPO", help="Core's choice")
    options = parser.parse_args()
    network = pypowsybl.network.load(next(options.case.glob("network.*")))
    zone, pairs = zones_of(network)
    # OpenRAO fails on a substation with no country.
    stations = network.get_buses()["voltage_level_id"].map(
        network.get_voltage_levels()["substation_id"]
    )
    countries = {station: COUNTRIES[zone[bus]] for bus, station in stations.items()}
    network.update_substations(id=list(countries), country=list(countries.values()))
    generators = network.get_generators()
    nodes = generators[generators["target_p"] > 0]["bus_id"].map(zone).dropna()
    by_country = {name: list(nodes.index[nodes == n]) for n, name in enumerate(COUNTRIES)}
    # A GLSK's node N stands for the generator `N_generator`.
    text = network.save_to_string()
    for id in generators.index:
        text = text.replace(f'"{id}"', f'"{id}_generator"')

    parameters = json.loads((options.case / "parameters.json").read_text())
    boundaries = [f"{{{COUNTRIES[first]}}}-{{{COUNTRIES[second]}}}" for first, second in pairs]
    parameters["objective-function"]["type"] = "MAX_MIN_RELATIVE_MARGIN"
    parameters["relative-margins-parameters"] = {"ptdf-boundaries": boundaries}
    search = parameters["extensions"]["open-rao-search-tree-parameters"]
    search["relative-margins-parameters"] = {"ptdf-approximation": options.approximation}

    (folder := options.new_case).mkdir(parents=True, exist_ok=True)
    (folder / "network.xiidm").write_text(text, encoding="utf-8")
    (folder / "glsk.xml").write_text(glsk_of(by_country), encoding="utf-8")
    (folder / "parameters.json").write_text(json.dumps(parameters, indent=2))
    shutil.copyfile(options.case / "crac.json", folder / "crac.json")
    print(f"{[len(ids) for ids in by_country.values()]} generators, {len(pairs)} boundaries")


if __name__ == "__main__":
    main()
