# The robots whose sensors are blinded. It holds for measurements stamped after header.stamp,
# until the next set.
std_msgs/Header header
uint32 step                 # the mission's step at header.stamp
string[] robots
