"""Valiant load balancing, as Kassing et al. use it on expanders."""

from controllers.policy import Flow, PathPolicy


class Vlb(PathPolicy):
    """Goes by a random switch, on random shortest paths there and onwards."""

    def route(self, flow: Flow) -> list[int]:
        if flow.src_switch == flow.dst_switch:
            return []
        network = self.network
        reachable = list(network.next_hops(flow.dst_switch))
        visited, path = [flow.src_switch], []
        for goal in (reachable[self.rng.integers(len(reachable))], flow.dst_switch):
            while links := network.next_hops(goal)[visited[-1]]:
                path.append(links[self.rng.integers(len(links))])
                visited.append(network.head[path[-1]])
                # A switch holds one rule per flow, so a loop is cut out.
                first = visited.index(visited[-1])
                del visited[first + 1 :], path[first:]
        return path
