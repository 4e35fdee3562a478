# Why RTP gains nothing in the surveillance study: the attacker, or the reward for overdue landmarks?
version: 1
title: Surveillance by attacker and patience
scenario: surveillance
seeds: 20
first_seed: 1000
set: {planner.replan: 5}
vary:
  attacker: [greedy, strongest]
  planner.patience: [40, null]
  planner: [coordinate-descent, rtp]
