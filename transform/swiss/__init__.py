"""What is Switzerland's own: the projection, the navigation formulas and HTRANS."""
