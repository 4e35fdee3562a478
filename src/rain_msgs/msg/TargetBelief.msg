# What the estimator believes at one step, in the map frame.
std_msgs/Header header
float64 time                # s since the mission's start
TargetEstimate[] targets
