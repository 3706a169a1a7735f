"""EPANET models: simulated with the toolkit, for the flow and head at their valves."""
