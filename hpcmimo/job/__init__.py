"""The job file: its typed model, units and axes. Nothing else knows TOML."""
