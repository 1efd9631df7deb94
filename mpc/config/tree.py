"""TRANSITIONAL: the wells behind each pipe of a tree."""

from mpc.config.site import OUTLET, Site


def wells_behind(site: Site) -> list[list[int]]:
    route: dict[str, list[int]] = {OUTLET: []}
    queue = [OUTLET]
    for node in queue:
        for index, pipe in enumerate(site.pipes):
            for near, far in ((pipe.start, pipe.end), (pipe.end, pipe.start)):
                if near == node and far not in route:
                    route[far] = [*route[node], index]
                    queue.append(far)
    return [
        [n for n, w in enumerate(site.wells) if index in route[w.name]] for index in range(len(site.pipes))
    ]
