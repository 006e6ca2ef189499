"""An exhaustive image method in plain NumPy: the twin of the searches and of the field kernels."""

import itertools

import numpy as np

from hpcmimo.constants import ETA_0
from hpcmimo.scene.materials import Interaction


class Rectangle:
    """A wall's segment, or an unbounded floor or ceiling if it has no `extent`."""

    def __init__(self, point, normal, material, kind="reflection", extent=None):
        self.point, self.normal, self.material, self.kind, self.extent = point, normal, material, kind, extent

    def mirror(self, x):
        return x - 2 * np.multiply.outer((x - self.point) @ self.normal, self.normal)

    def crossing(self, a, b):
        """The share of the way from a to b at which it is met, or None."""
        before, behind = (a - self.point) @ self.normal, (b - self.point) @ self.normal
        if before * behind >= 0 or min(abs(before), abs(behind)) < 1e-10:
            return None
        share = before / (before - behind)
        if self.extent:
            (along, low, high), x = self.extent, a + share * (b - a)
            if not (0 <= (x - self.point) @ along <= along @ along and low <= x[2] <= high):
                return None
        return share


def rectangles(scene):
    up = np.array([0, 0, 1.0])
    found = [Rectangle(0 * up, up, scene.floor, "floor")] if scene.floor else []
    found += [Rectangle(scene.height * up, -up, scene.ceiling, "ceiling")] if scene.ceiling else []
    for wall in scene.walls:
        for a, b in itertools.pairwise(np.pad(wall.points, ((0, 0), (0, 1)))):
            left = np.cross(up, b - a) / np.linalg.norm(b - a)
            found.append(Rectangle(a, left, wall.material, extent=(b - a, wall.low, wall.high)))
    return found


def all_paths(scene, source, receiver, limits):
    """Each path as its corners, its mirrors, and its (rectangle, kind, direction) steps."""
    faces = rectangles(scene)
    for order in range(min(limits.interactions, limits.reflections) + 1):
        for mirrors in itertools.product(faces, repeat=order):
            images = list(itertools.accumulate(mirrors, lambda x, face: face.mirror(x), initial=source))
            corners = [receiver]
            for face, image in zip(mirrors[::-1], images[:0:-1], strict=True):
                if (share := face.crossing(corners[0], image)) is None:
                    break
                corners.insert(0, corners[0] + share * (image - corners[0]))
            else:
                corners, steps = [source, *corners], []
                for (a, b), mirror in zip(itertools.pairwise(corners), [*mirrors, None], strict=True):
                    direction = (b - a) / np.linalg.norm(b - a)
                    passed = sorted((f for f in faces if f.crossing(a, b) is not None), key=lambda f: f.crossing(a, b))
                    steps += [(face, "transmission", direction) for face in passed]
                    steps += [(mirror, mirror.kind, direction)] if mirror else []
                blocked = any(kind == "transmission" and face.material.opaque for face, kind, _ in steps)
                if not blocked and len(steps) <= min(limits.interactions, order + limits.transmissions):
                    yield corners, mirrors, steps


def mutual_impedance(path, tx, rx):
    """One path's Z_rt, with 3 × 3 dyads in the scene's own axes."""
    corners, mirrors, steps = path
    leaving, arriving = (
        np.subtract(*pair) / np.linalg.norm(np.subtract(*pair)) for pair in (corners[1::-1], corners[:-3:-1])
    )
    dyad = np.eye(3) - np.outer(leaving, leaving)
    for face, kind, direction in steps:
        material = face.material if direction @ face.normal < 0 else face.material.reversed()
        te, tm = Interaction(kind, material).coefficient(tx.frequency, np.array([abs(direction @ face.normal)]))[:, 0]
        across = np.cross(direction, face.normal) / np.linalg.norm(np.cross(direction, face.normal))
        within = np.cross(across, direction)
        after = within if kind == "transmission" else within - 2 * (within @ face.normal) * face.normal
        dyad = (te * np.outer(across, across) + tm * np.outer(after, within)) @ dyad
    total = 0
    for a, b in itertools.product(tx.radiators, rx.radiators):
        image = corners[0] + a.centre
        for face in mirrors:
            image = face.mirror(image)
        r = np.linalg.norm(corners[-1] + b.centre - image)
        total += (
            b.moment(-arriving[None])[:, 0]
            @ dyad
            @ a.moment(leaving[None])[:, 0].T
            * np.exp(-1j * tx.wavenumber * r)
            / r
        )
    return 1j * tx.wavenumber * ETA_0 / (4 * np.pi) * total
