"""POD, empirical interpolation and empirical projection of snapshots."""
