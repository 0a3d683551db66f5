"""1021, 1023 and the projection messages."""
