"""The kinematic adjustment of repeated levelling, after swisstopo's CHVRS study (2024), section 3.1."""
