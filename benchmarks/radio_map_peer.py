"""Sionna RT's RadioMapSolver, and the ray casting of Embree under it. As a script this runs in Sionna's environment."""

import json
import sys
from pathlib import Path

import harness
import numpy as np


def mitsuba_file(folder, scene, frequency):
    """Write a floor plan whose materials have one layer as a Mitsuba scene."""
    from hpcmimo.constants import EPSILON_0
    from hpcmimo.scene.triangles import mesh_of

    mesh = mesh_of(scene, np.zeros(3))
    parts = [(facing.material, mesh.corners[mesh.facing == i]) for i, facing in enumerate(mesh.facings)]
    (x0, y0, _), (x1, y1, _) = mesh.corners.min(axis=(0, 1)) - 20, mesh.corners.max(axis=(0, 1)) + 20
    for material, z in ((scene.floor, 0), (scene.ceiling, scene.height)):
        quad = np.array([[x0, y0, z], [x1, y0, z], [x1, y1, z], [x0, y1, z]])
        parts += [(material, quad[[[0, 1, 2], [0, 2, 3]]])] if material else []
    text = ""
    for i, (material, corners) in enumerate(parts):
        (layer,), vertices = material.layers, corners.reshape(-1, 3)
        lines = ["v {} {} {}".format(*vertex) for vertex in vertices]
        lines += [f"f {j + 1} {j + 2} {j + 3}" for j in range(0, len(vertices), 3)]
        Path(folder, f"{i}.obj").write_text("\n".join(lines) + "\n")
        permittivity = complex(layer.permittivity_at(frequency))
        text += f"""
<bsdf type="radio-material" id="m{i}"><float name="thickness" value="{layer.thickness}"/>
  <float name="relative_permittivity" value="{permittivity.real}"/>
  <float name="conductivity" value="{-permittivity.imag * 2 * np.pi * frequency * EPSILON_0}"/></bsdf>
<shape type="obj" id="s{i}"><string name="filename" value="{i}.obj"/><boolean name="face_normals" value="true"/>
  <ref id="m{i}" name="bsdf"/></shape>"""
    Path(folder, "scene.xml").write_text(f'<scene version="2.1.0">{text}</scene>')
    return str(Path(folder, "scene.xml"))


def sionna(folder, **task):
    """For each of a task's `settings`, two independent maps and the seconds of one. Also Embree's seconds for a ray."""
    Path(folder, "task.json").write_text(json.dumps(task))
    return harness.result_of(harness.peer_python("sionna"), __file__, Path(folder, "task.json"))


def cast(scene, points, count=2_000_000):
    """Embree's seconds on one thread for the first hit of a ray, from some points in random directions."""
    import drjit
    import mitsuba

    random, threads = np.random.default_rng(0), drjit.thread_count()
    starts, directions = random.choice(points, count), random.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rays = mitsuba.Ray3f(mitsuba.Point3f(starts.T), mitsuba.Vector3f(directions.T))
    drjit.eval(rays)
    drjit.set_thread_count(1)
    seconds = harness.timed(lambda: scene.mi_scene.ray_intersect_preliminary(rays).t.numpy())[0]
    drjit.set_thread_count(threads)
    return seconds / count


def solve(task):
    harness.find_llvm()
    from sionna import rt

    scene, solver, x, y = rt.load_scene(task["scene"]), rt.RadioMapSolver(), task["x"], task["y"]
    scene.frequency, step = task["frequency"], x[1] - x[0]
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="dipole", polarization="V")
    scene.add(rt.Transmitter("tx", position=task["tx"]))
    plane = {"orientation": [0, 0, 0], "size": [(len(v) - 1e-3) * step for v in (x, y)], "cell_size": [step, step]}

    def layer(z, rays, seed, setting):
        centre = [(x[0] + x[-1]) / 2, (y[0] + y[-1]) / 2, z]
        return harness.timed(
            lambda: solver(scene, centre, **plane, samples_per_tx=rays, seed=seed, **setting).path_gain.numpy()[0], 1
        )

    results = []
    for setting in task["settings"]:
        layer(task["z"][0], 10_000, 0, setting)
        rays = int(200_000 * task["seconds"] / layer(task["z"][0], 200_000, 0, setting)[0])
        # A short call is mostly overhead, so a second one corrects the number of rays.
        rays = int(rays * task["seconds"] / layer(task["z"][0], rays, 0, setting)[0]) if task["seconds"] > 5 else rays
        runs = [[layer(z, rays, seed, setting) for z in task["z"]] for seed in (1, 2)]
        # It maps one plane a call. All storeys together are charged as a single call.
        seconds = float(np.mean([seconds for run in runs for seconds, _ in run]))
        results.append({"seconds": seconds, "rays": rays, "maps": [[m.tolist() for _, m in run] for run in runs]})
    points = np.stack(np.meshgrid(x, y, task["z"]), axis=-1).reshape(-1, 3)
    harness.report(runs=results, embree=cast(scene, points), version=harness.versions("sionna-rt"))


if __name__ == "__main__":
    solve(json.loads(Path(sys.argv[1]).read_text()))
