"""The configuration file, as far as it concerns geodesy."""
