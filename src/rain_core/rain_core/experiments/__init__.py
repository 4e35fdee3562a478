"""Monte Carlo comparisons: many missions over varied settings and seeds, and their report."""
