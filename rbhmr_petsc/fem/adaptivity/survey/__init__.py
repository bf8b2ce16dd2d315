"""One survey of the data's jumps, kinks and narrow features, for meshes and for hyper-reduction."""
