"""Chooses the model for a site's network."""

from mpc.config.site import Site
from mpc.physics.network.base import Network
from mpc.physics.network.graph import Graph
from mpc.physics.network.tree import TreeNetwork


def make_network(site: Site) -> Network:
    """The paper's tree has a closed form, which IPOPT is given whole and the certificate needs."""
    graph = Graph(site)
    if not (
        graph.chords
        or len(site.outlets) > 1
        or site.junctions
        or any(tank.area for tank in site.tanks)
        or any(demand.junctions for demand in site.demands)
        or any(pipe.open_while is not None or pipe.closed_while is not None for pipe in site.pipes)
    ):
        return TreeNetwork(site, graph)
    from mpc.physics.network.looped import LoopedNetwork  # SciPy's sparse solvers are slow to import

    return LoopedNetwork(site, graph)
