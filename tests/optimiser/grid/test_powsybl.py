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
