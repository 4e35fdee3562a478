# The paper's tracking mission: 10 robots and 10 targets in 64 m by 64 m, for 500 steps.
version: 1
task: tracking
preset: paper
