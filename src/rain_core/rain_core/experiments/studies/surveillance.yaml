# The paper's surveillance study: revisit time against the replan period: 1500 runs.
version: 1
title: Persistent surveillance under attack
scenario: surveillance
seeds: 50
first_seed: 1000
vary:
  planner.replan: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
  planner: [coordinate-descent, rtp, maximin]
