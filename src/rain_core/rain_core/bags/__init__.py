"""Reading and writing bags, through `rosbags` and without ROS."""
