"""An architect's drawing becomes a scene.

read (lines by layer) -> layers (which are walls, and of what) -> scale (metres) -> walls -> write (scene and job).
`read` expands the blocks, and has `entities` turn everything else into lines.
`walls` takes the lines as `faces`, pairs those into `strips`, closes their `joints`, and tidies them into `polylines`.
"""
