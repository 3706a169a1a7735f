"""The release. Derived data is keyed by it, so a new release recomputes from the archive."""

VERSION = "1.0.0"
