"""The ways to start the work: Prefect flows and the `patrank` command."""
