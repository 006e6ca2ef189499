"""The radio map: Monte-Carlo transport of polarised rays to any depth, and the local statistics that follow from it.

`world`, `cells` and `coherency` prepare the scene, the receivers and the antennas. `transport` follows one batch of
rays, which `branching` continues at surfaces and `score` adds to the cells. `guide` steers the rays, `estimate` joins
the batches, `schedule` decides how many there are, and `fading` draws channels from the result. `trail` notes the
interactions of the sampled paths, for a calibration.
"""
