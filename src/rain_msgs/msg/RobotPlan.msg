# One robot's controls. From header.stamp on they replace all that were sent before, so a plan
# without controls stops the robot.
std_msgs/Header header
string robot
float64[3] start            # x, y, yaw in the map at header.stamp
float64 dt                  # s for which each control is held
float64[] linear            # m/s
float64[] angular           # rad/s
uint32 replan               # how many controls pass before the next plan is due
