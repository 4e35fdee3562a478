# The paper's mapping mission in a winding corridor.
version: 1
task: mapping
preset: paper
steps: 100
world: {map: corridor}
