# Whom the estimator believes. It is sent just before the belief and the team of the same stamp.
std_msgs/Header header
string[] suspects           # robots that their teammates outvote; their readings are set aside
Vouching[] targets
