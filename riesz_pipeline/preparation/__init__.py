"""Raw tables to the one that a study analyses: joins, derived columns and exclusions."""
