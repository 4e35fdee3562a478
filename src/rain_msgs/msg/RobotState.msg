string name
float64[3] pose             # x, y, yaw in the map; for an absent robot, the last one known
bool present                # its pose is fresh
bool silent                 # its sensor sends nothing
bool attacked               # silent, or named by the attacker
