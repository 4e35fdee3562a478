# The paper's mapping mission in a hall with square obstacles.
version: 1
task: mapping
preset: paper
steps: 50
world: {map: squares}
