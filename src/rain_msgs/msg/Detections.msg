# All the targets that one sensor sees at header.stamp. Send it with empty lists when nothing is
# in view: a sensor that sends nothing counts as attacked.
std_msgs/Header header
string[] targets            # ids, the same on every robot
float64[] ranges            # m from the sensor
float64[] bearings          # rad, counter-clockwise from the sensor's x axis; may be empty in surveillance
