# The team at one step. The belief of that step has the same stamp.
std_msgs/Header header
uint32 step
float64 time                # s since the mission's start
RobotState[] robots
