"""Storage is what a workspace keeps on disk: the lake and the warehouse."""
