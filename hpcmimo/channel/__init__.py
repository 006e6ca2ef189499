"""From impedances to capacity, and the random channel models."""
