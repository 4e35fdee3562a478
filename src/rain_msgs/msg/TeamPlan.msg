# A plan of the whole team, and what it is worth.
std_msgs/Header header      # the stamp is when the plan starts
uint32 step
float64 time                # s since the mission's start
string planner
uint32 alpha
RobotPlan[] robots
string[] bait
float64 value               # with no attack
string[] worst_attack
float64 worst_value         # what is left after worst_attack
bool exact                  # false if a search found worst_attack, so that a worse one may exist
float64 seconds             # spent planning
bool finished               # nothing is left to learn
