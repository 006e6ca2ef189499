"""A finished store as numbers: selections, summaries, tables and the planning answer. Nothing here draws."""
