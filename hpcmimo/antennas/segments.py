"""Where two straight segments come closest."""

import numpy as np

from hpcmimo.constants import Real


def closest_approach(a: Real, b: Real) -> tuple[Real, Real]:
    """For (..., 2, 3) segments: how far along `a` (0 to 1) it comes closest to `b`, and how close."""
    u, v, offset = a[..., 1, :] - a[..., 0, :], b[..., 1, :] - b[..., 0, :], b[..., 0, :] - a[..., 0, :]
    uu, vv, across = np.vecdot(u, u) + 1e-60, np.vecdot(v, v) + 1e-60, np.cross(u, v)
    s = np.clip(np.vecdot(np.cross(offset, v), across) / (np.vecdot(across, across) + 1e-20 * uu * vv), 0, 1)
    t = np.clip(np.vecdot(s[..., None] * u - offset, v) / vv, 0, 1)
    on_b = offset + t[..., None] * v
    s = np.clip(np.vecdot(on_b, u) / uu, 0, 1)
    return s, np.linalg.norm(on_b - s[..., None] * u, axis=-1)
