"""Planes that hang on LV95: LV03, Bonne, and an operator's meshes and local fits."""
