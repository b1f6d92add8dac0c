"""Raw tables to units over time, with their risk sets and their design."""
