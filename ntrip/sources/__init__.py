"""Where corrections come from, one module a kind of input."""
