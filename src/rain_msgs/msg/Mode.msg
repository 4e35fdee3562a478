# One place where a lost target may be.
float64 weight
float64[4] mean             # x, y, vx, vy
float64[16] covariance      # row-major
