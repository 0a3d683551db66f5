"""From the velocities of stations to a velocity grid."""
