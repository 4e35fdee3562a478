# A tracking mission to copy and change. Whatever is left out takes the task's default.
#   ros2 launch rain_bringup rain.launch.py scenario:=config/scenario.yaml rviz:=true
version: 1
task: tracking                # tracking | mapping | surveillance
steps: 120
dt: 0.5                       # s per step
alpha: 1                      # how many sensors the attacker can blind at once
world: {size: [32, 32]}       # m, from (0, 0); or {map: depot.yaml}, a Nav2 map beside this file
robots:                       # x, y, yaw; or a count, placed by the seed
  - {name: r0, pose: [6, 6, 0]}
  - {name: r1, pose: [26, 6, 3.14]}
  - {name: r2, pose: [16, 26, -1.57]}
controls:                     # each step of a plan holds one pair of these
  linear: [1, 3]              # m/s
  angular: [0, 1, -1, 3, -3]  # rad/s
sensor: {range: 10, fov_deg: 94, sigma_range: 0.15, sigma_bearing_deg: 5}
targets:                      # where each is first believed to be; or a count
  - {name: t0, position: [12, 9]}
  - {name: t1, position: [22, 14]}
  - {name: t2, position: [10, 22]}
planner:
  name: maximin               # maximin | rtp | coordinate-descent
  horizon: 20                 # steps that a plan looks ahead
  replan: 5                   # steps until the next plan
attacker: {name: greedy}      # none | random | strongest | greedy | exact
