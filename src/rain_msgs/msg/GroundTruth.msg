# What only a simulator knows. It serves metrics and markers, never plans or beliefs.
std_msgs/Header header
string[] targets
geometry_msgs/Point[] positions
string[] robots
geometry_msgs/Pose[] poses
uint32 collisions           # since the start
