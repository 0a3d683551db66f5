"""Answering a request: who gets in, and the sourcetable."""
