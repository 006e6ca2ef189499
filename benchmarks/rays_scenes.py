"""The small scenes that ship with Sionna RT, traced by both: python benchmarks/rays_scenes.py."""

import sys
import tempfile

import harness  # noqa: F401 (it puts the tests' scenes on the path)
import numpy as np
from rays_peer import differences, own_paths, shipped_scenes, sionna

from hpcmimo.formats.scenes import read_scene

SCENES = [
    "box",
    "box_knife",
    "box_one_screen",
    "box_two_screens",
    "double_reflector",
    "floor_wall",
    "simple_reflector",
    "simple_street_canyon",
    "simple_street_canyon_with_cars",
    "simple_wedge",
    "triple_reflector",
]
DEPTH, TOLERANCE = 3, 0.01


def main():
    random, links = np.random.default_rng(0), []
    for name in SCENES:
        path = shipped_scenes() / name / f"{name}.xml"
        corners = read_scene(path).corners.reshape(-1, 3)
        low, high = corners.min(axis=0), corners.max(axis=0)
        if "street" in name:
            # Indoors the ground and a building's bottom coincide, and either material may be taken.
            low, high = np.array([-45, -8, 3]), np.array([45, 9, 20])
        margin = 0 if "box" in name or "street" in name else np.ptp(corners, axis=0).max() / 3
        tx, *rx = random.uniform(low - margin, high + margin, (13, 3)).astype(np.float32).tolist()
        links.append({"scene": str(path), "tx": tx, "rx": rx, "depth": DEPTH, "rays": 10**5, "elements": 1})
    with tempfile.TemporaryDirectory() as folder:
        peer = sionna(folder, links)
    print(f"{peer['version']}, 12 receivers, {DEPTH} interactions: its paths, ours, largest difference in magnitude")
    worst = 0
    for name, link, theirs in zip(SCENES, links, peer["links"], strict=True):
        ours = own_paths(link["scene"], link["tx"], link["rx"], DEPTH)
        apart = differences(ours, theirs["paths"])
        print(f"  {name:32} {len(apart):4} {sum(map(len, ours)):4} {apart.max():.1e}")
        worst = max(worst, apart.max())
    return int(not worst <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
