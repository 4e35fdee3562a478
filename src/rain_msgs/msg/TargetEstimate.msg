string name
float64[] mean              # x, y, vx, vy of a target; x, y, z of a landmark
float64[] covariance        # row-major
float64 unseen              # s since it was last seen
Mode[] modes                # empty unless the target is lost
