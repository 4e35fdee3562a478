# rain sweep examples/compare.yaml
version: 1
title: Squads against the paper's planners
scenario: own_plugins.yaml
set:
  planner.problem: null       # the task's own problem
seeds: 5
vary:
  alpha: [1, 2, 3]
  planner: [coordinate-descent, rtp, own_plugins.py:squads]
baseline: rtp
