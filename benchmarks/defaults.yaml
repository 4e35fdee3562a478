# The default configuration against the paper's, and against RTP with the same belief and period.
version: 1
title: The default configuration under the greedy attacker
scenario: tracking
seeds: 5
first_seed: 1000
compare: configuration
vary:
  team:
    5 robots, 10 targets, alpha 1: {robots: 5, targets: 10, alpha: 1}
    5 robots, 10 targets, alpha 2: {robots: 5, targets: 10, alpha: 2}
    5 robots, 10 targets, alpha 4: {robots: 5, targets: 10, alpha: 4}
    10 robots, 5 targets, alpha 2: {robots: 10, targets: 5, alpha: 2}
    10 robots, 5 targets, alpha 4: {robots: 10, targets: 5, alpha: 4}
    10 robots, 5 targets, alpha 6: {robots: 10, targets: 5, alpha: 6}
    10 robots, 10 targets, alpha 2: {robots: 10, targets: 10, alpha: 2}
    10 robots, 10 targets, alpha 4: {robots: 10, targets: 10, alpha: 4}
    10 robots, 10 targets, alpha 6: {robots: 10, targets: 10, alpha: 6}
  configuration:
    paper: {preset: paper, planner.name: rtp}
    default with rtp: {preset: best, planner.name: rtp}
    default: {preset: best, planner.name: maximin}
