# Where targets that nobody has seen yet may be. It accompanies the belief of the same stamp, in a
# mission that searches for them.
std_msgs/Header header
geometry_msgs/Point[] cells # their centres in the map frame
float32[] unobserved        # s since each was last in a live sensor's view
