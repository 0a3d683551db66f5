"""The transformation service, the operator's page and metrics."""
