"""Where a mesh falls short, and better meshes."""
