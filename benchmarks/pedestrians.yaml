# The three planners on the pedestrians of UCY zara01. docs/results.md says how to get the tracks.
version: 1
title: Tracking real pedestrians
scenario: tracking
seeds: 10
first_seed: 1000
set:
  preset: best
  steps: 720
  robots: 5
  alpha: 2
  world: {origin: [-8, 4], size: [15, 18]}
  planner.horizon: 10
  planner.search_weight: 0
  estimator.confirm_after: 1
vary:
  planner: [coordinate-descent, rtp, maximin]
