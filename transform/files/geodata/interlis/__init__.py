"""INTERLIS transfers. They are read without their models."""
