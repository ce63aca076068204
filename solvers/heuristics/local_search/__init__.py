"""The primal heuristic for every model: a seeded local search over the leader's choices."""
