"""Speed and memory, always as ratios measured in one run. docs/performance.md has the figures."""
