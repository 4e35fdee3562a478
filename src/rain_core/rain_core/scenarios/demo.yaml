# A short tracking mission with the default planner.
version: 1
task: tracking
steps: 80
alpha: 2
standoff: 1
world: {size: [54, 40]}
robots: 6
targets:
  - {name: t0, position: [9, 9]}
  - {name: t1, position: [12, 30]}
  - {name: t2, position: [25, 19]}
  - {name: t3, position: [31, 33]}
  - {name: t4, position: [37, 8]}
  - {name: t5, position: [46, 24]}
