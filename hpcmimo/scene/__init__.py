"""The building: layered materials, walls, floor and ceiling."""
