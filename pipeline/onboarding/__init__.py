"""Onboarding helps a new user to start: `demo`, `discover` and `inspect`."""
