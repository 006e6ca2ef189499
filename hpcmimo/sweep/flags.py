"""The bits of `model_warning`, and what a run says of the links that have them."""

NEAR_FIELD, NEAR_WALL, OVERLAP, UNREACHED, TRUNCATED, NOISY, OBSTACLE = 1, 2, 4, 8, 16, 32, 64
FLAGS = {
    NEAR_FIELD: ("near_field", "lie in the near field of the transmitter or a scatterer"),
    NEAR_WALL: ("near_wall", "have an antenna within a wavelength of a wall, floor or ceiling"),
    OVERLAP: ("overlap", "run into the transmitter's conductors, and are given capacity 0"),
    UNREACHED: (
        "unreached",
        "are reached by no path, and are given capacity 0. Metal seals them off from the transmitter, "
        "or they lie beyond the depth of the search or far below the noise. "
        "In a radio map, a lower accuracy_db sends more rays to small and distant cells",
    ),
    TRUNCATED: (
        "truncated",
        "have not converged: the paths that were left out would add more than about 1 dB. "
        'Raise max_interactions, or use model = "radio-map", which counts all paths',
    ),
    NOISY: (
        "noisy",
        "miss accuracy_db, which cannot be reached within max_segments; see path_gain_error_db. "
        "Raise either key, or use larger cells",
    ),
    OBSTACLE: (
        "obstacle",
        "depend on an obstacle for which rays do not hold: a face narrower than a wavelength, a round column or "
        "another curved surface, or a wall or a row of edges that the link grazes. "
        "Two grazed edges need max_diffractions = 2",
    ),
}
