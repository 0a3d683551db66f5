"""The configuration file, one module a section."""
