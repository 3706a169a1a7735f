"""PaT-ID: which pump to ask for, from a duty. Balacco et al., doi:10.1016/j.energy.2023.128366."""
