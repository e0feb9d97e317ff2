"""Groups of clusters that all touch one another. One row for each says more than one for each pair."""

from functools import lru_cache

Kind = tuple[int, ...]  # the clusters of a vehicle


@lru_cache(maxsize=64)
def cliques_of(kinds: tuple[Kind, ...], listeners: frozenset[Kind]) -> list[frozenset[int]]:
    """Cliques that cover every Type IV conflict in a component with these kinds of vehicle.

    The cover is greedy, since listing all maximal cliques can take exponential time.
    """
    own = [set(kind) for kind in kinds]
    touches: dict[int, set[int]] = {}
    holding: dict[int, set[int]] = {}
    for i, mine in enumerate(own):
        for cluster in mine:
            touches.setdefault(cluster, set()).update(mine - {cluster})
            holding.setdefault(cluster, set()).add(i)
    for kind in listeners:  # which send nothing, but make their clusters touch
        for cluster in (used := holding.keys() & kind):
            touches[cluster].update(used - {cluster})

    def kinds_in(clusters: set[int]) -> set[int]:
        return set().union(*(holding[cluster] for cluster in clusters))

    covered = [kinds_in(mine) for mine in own]
    cliques = []
    for i, mine in enumerate(own):
        for j in sorted(kinds_in(set().union(*(touches[cluster] for cluster in mine)))):
            if j in covered[i]:
                continue
            a, b = min((a, b) for a in mine for b in touches[a] & own[j])
            clique, candidates = {a, b}, touches[a] & touches[b]
            while candidates:
                clique.add(cluster := min(candidates))
                candidates &= touches[cluster]
            cliques.append(frozenset(clique))
            for k in (inside := kinds_in(clique)):
                covered[k] |= inside
    return cliques
