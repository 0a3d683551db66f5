"""A caster, a simulated base and rovers that need no configuration."""
