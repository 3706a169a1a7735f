"""Tables as people and spreadsheets save them: containers, encodings, headers and numbers."""
