# The paper's surveillance mission: five quadrotors over a camp of twelve buildings.
version: 1
task: surveillance
preset: paper
world: {size: [100, 80]}
targets:
  - {name: gatehouse, position: [8, 40]}
  - {name: motor_pool, position: [20, 12]}
  - {name: stores, position: [22, 66]}
  - {name: office, position: [32, 38]}
  - {name: workshop, position: [44, 14]}
  - {name: mess_hall, position: [46, 58]}
  - {name: clinic, position: [56, 36]}
  - {name: north_barracks, position: [66, 70]}
  - {name: south_barracks, position: [70, 16]}
  - {name: radio_hut, position: [78, 46]}
  - {name: water_tower, position: [92, 68]}
  - {name: fuel_depot, position: [92, 10]}
