# Mapping a room with the robots of turtlebots.yaml. The fleet file gives the robots.
version: 1
task: mapping
steps: 150
dt: 2.0
alpha: 1
world: {size: [10, 8]}              # the extent of the map to build, in m from (0, 0)
controls: {linear: [0, 0.17], angular: [0, 0.4, -0.4, 0.8, -0.8]}
sensor: {range: 3.5, fov_deg: 360, sigma_range: 0.02, beams: 180}
planner: {horizon: 4, replan: 2}
