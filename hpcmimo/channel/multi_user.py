"""One transmitter that serves several receivers at once, by zero forcing.

See Winters, Salz and Gitlin, IEEE Trans. Commun. 42, 1994.
"""

import numpy as np

from hpcmimo.constants import Complex, Real

_ALIKE = 1e-10  # a smaller singular value of rows of unit length is rounding error


def strongest_mode(channels: Complex) -> tuple[Complex, Real]:
    """The row (..., M) that a receiver sees when it combines its ports for one stream, and the singular values of H."""
    _, singular, right = np.linalg.svd(channels, full_matrices=False)
    return singular[..., :1] * right[..., 0, :], singular


def zero_forcing_snrs(rows: Complex, snr_db: float) -> Real:
    """The SNR (..., K) of each of K ≤ M users with the channel rows (..., K, M), as a ratio.

    Each user gets a beam that is zero at all the others, and the K-th part of the power: snr / (K [(H Hᴴ)⁻¹]_kk).
    """
    lengths = np.linalg.norm(rows, axis=-1)
    left, singular, _ = np.linalg.svd(rows / np.where(lengths > 0, lengths, 1)[..., None], full_matrices=False)
    inverse = ((abs(left) / np.maximum(singular, _ALIKE)[..., None, :]) ** 2).sum(axis=-1)
    return 10 ** (snr_db / 10) / rows.shape[-2] * lengths**2 / inverse
