# rain run examples/own_plugins.yaml
version: 1
task: tracking
preset: paper
steps: 40
alpha: 1
world: {size: [30, 30]}
robots: 4
targets: 3
planner:
  name: own_plugins.py:squads
  problem: own_plugins.py:StayClose
  horizon: 5
attacker:
  name: own_plugins.py:jammer
