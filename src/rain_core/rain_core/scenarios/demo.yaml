# A short tracking mission with the default planner.
version: 1
task: tracking
steps: 80
alpha: 2
world: {size: [40, 40]}
robots: 5
targets: 5
