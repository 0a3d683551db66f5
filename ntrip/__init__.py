"""The caster. Its public interface is the `epochcaster` command; these modules are internal."""
