"""How the ground moves: velocity grids and deformation models."""
