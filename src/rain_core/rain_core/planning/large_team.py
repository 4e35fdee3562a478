"""`maximin` for a large team: robots answer sampled attacks, and the attacks answer in turn."""

import time

import numpy as np

from rain_core.arrays import Floats
from rain_core.parallel import parallel_map
from rain_core.planning.team import PlannerContext
from rain_core.problem import AttackSampler, Plans, Problem

_GROUPS = 8
"""The robots of a group plan side by side. So the work for each does not grow with the team."""
_SOFTNESS = (0.45, 0.2)
_SHARES = (0.05, 0.25)
_SWEEPS = 1


def plan_large_team(problem: Problem, sampler: AttackSampler, context: PlannerContext) -> Plans:
    """Everyone plans once, and then replans once and once more for every four `rounds`."""
    now = problem.situation
    groups = _spread_groups(now.poses)
    for turn, softness in enumerate([None, *np.geomspace(*_SOFTNESS, 1 + context.rounds // 4)]):
        for index, group in enumerate(groups):
            if softness and time.monotonic() > now.deadline:
                break
            if softness:
                sampler.resample(softness, 10 if (turn, index) == (1, 0) else _SWEEPS)
            share = _SHARES[turn > 0]
            # Robots that are kept apart must each see the others' latest paths.
            for batch in [[robot] for robot in group] if now.separation else [group]:
                proposals = parallel_map(lambda robot: sampler.hedge(robot, share), batch)
                for robot, proposal in zip(batch, proposals, strict=True):
                    sampler.offer(robot, proposal)
    return dict(sorted(sampler.plans.items()))


def _spread_groups(poses: Floats) -> list[list[int]]:
    """Groups of about one size, whose members lie far apart."""
    places = poses[:, :2] @ (1, 1j)
    gaps = np.full((_GROUPS, len(places)), np.inf)
    groups: list[list[int]] = [[] for _ in range(_GROUPS)]
    for robot, place in enumerate(places):
        group = int(gaps[:, robot].argmax())
        groups[group].append(robot)
        np.minimum(gaps[group], np.abs(places - place), out=gaps[group])
    return groups
