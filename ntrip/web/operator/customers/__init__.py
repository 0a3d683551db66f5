"""Customers: the API behind that part of the operator's page, which other programs may use too."""
