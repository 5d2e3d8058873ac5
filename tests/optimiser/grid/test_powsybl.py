import subprocess
import sys

import pytest

pytestmark = pytest.mark.grid

_A_HOSTS_PROGRAM = """
import sys
from ralim.optimiser.grid.powsybl import library
network = library().network.create_four_substations_node_breaker_network()
print("networkx" in sys.modules)
graph = network.get_node_breaker_topology("S1VL1").create_graph()
import networkx
print(type(graph) is networkx.Graph, graph.number_of_nodes())
"""


def test_networkx_is_imported_only_when_a_host_uses_pypowsybls_graphs():
    run = subprocess.run([sys.executable, "-c", _A_HOSTS_PROGRAM], capture_output=True, text=True)
    assert (run.stdout.split(), run.stderr) == (["False", "True", "5"], "")


_WITH_OPTIONS = """
import sys
from ralim.optimiser.grid import powsybl
if sys.argv[1] == "many":
    powsybl.expect_many_networks()
print(len(powsybl.library().network.create_ieee14().get_buses()))
"""


@pytest.mark.parametrize("networks", ["one", "many"])
def test_java_starts_with_the_options_that_it_is_given(networks):
    command = [sys.executable, "-c", _WITH_OPTIONS, networks]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "14\n", "")
