"""Ray paths through a scene, and the mutual impedances that they carry."""
