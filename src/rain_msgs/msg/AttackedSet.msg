# The robots whose sensors are blinded at one step of the mission.
std_msgs/Header header
uint32 step
string[] robots
