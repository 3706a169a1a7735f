"""These modules work out what each option yields at a site, and put the options in order."""
