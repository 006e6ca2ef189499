"""NEC-2 decks, with 4nec2's extensions.

text -> `cards` (with `expressions`) -> `segments` and `runs` -> `deck`: a structure and its feed
"""

from hpcmimo.formats.nec.deck import Deck, read_deck

__all__ = ["Deck", "read_deck"]
