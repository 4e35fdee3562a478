"""What real sensors do: frames, sweeps and failed beams. Followers use it, so it loads no Numba."""
