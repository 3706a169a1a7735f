"""The lake on disk: its folders, its archive and its ledger."""
