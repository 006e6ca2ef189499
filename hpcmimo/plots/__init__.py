"""Pictures of results, scenes, rays and antennas."""
