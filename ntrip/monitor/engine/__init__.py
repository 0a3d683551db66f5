"""The RTK engine: RTKLIB and a receiver's transformation, and the worker process that runs them."""
