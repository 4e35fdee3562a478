# What a follower tells the planner about its robot, twice a second.
std_msgs/Header header
bool stuck                  # it was commanded and did not move, so it is no longer driven
bool pose_in_doubt          # its odometry broke off, so it stands until it is given a pose
bool emergency_stop
float32[] obstacles_x       # m from obstacles_origin in the map: what its scanners see standing
float32[] obstacles_y
float64[2] obstacles_origin
