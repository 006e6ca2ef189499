"""An architect's drawing becomes a scene.

read (lines by layer) -> layers (which are walls, and of what) -> scale (metres) -> walls -> write (scene and job).
`walls` takes the lines as `faces`, pairs those into `strips`, closes their `joints`, and tidies them into `polylines`.
"""
