"""10⁶ i.i.d. 4 × 4 trials with both capacities on one core, beside batched NumPy: python benchmarks/trials.py.

hpcmimo runs the whole job, store included. NumPy only computes, by eigenvalues of H Hᴴ, which is its fastest way.
"""

import sys

import harness
import numpy as np

import hpcmimo

TRIALS, PORTS, SNR_DB, BATCH = 10**6, 4, 20, 10**4


def batched_numpy():
    random, snr, capacities = np.random.default_rng(0), 10 ** (SNR_DB / 10), []
    for _ in range(TRIALS // BATCH):
        channel = random.standard_normal((BATCH, PORTS, 2 * PORTS)).view(complex)
        gains = snr / 2 * np.linalg.eigvalsh(channel @ channel.conj().transpose(0, 2, 1))[:, ::-1]
        level = ((1 + np.cumsum(1 / gains, axis=1)) / np.arange(1, PORTS + 1)).min(axis=1, keepdims=True)
        capacities.append([np.log2(1 + gains / PORTS).sum(axis=1), np.log2(np.maximum(level * gains, 1)).sum(axis=1)])
    return np.mean(capacities, axis=(0, 2))


def own():
    end = {"antenna": {"kind": "ideal", "count": PORTS, "spacing": 0.1}}
    job = {"sweep": {"frequency": 2e9, "trials": TRIALS}, "tx": end, "rx": end, "channel": {"model": "iid"}}
    result = hpcmimo.run(job | {"capacity": {"snr_db": SNR_DB}}, backend="serial", quiet=True)
    return np.array([result.capacity.mean(), result.capacity_waterfilling.mean()])


def main():
    ours, theirs = own(), batched_numpy()
    seconds, peer, ratio = harness.in_turns(
        lambda: harness.timed(own, 2)[0], lambda: harness.timed(batched_numpy, 2)[0]
    )
    print(f"{harness.versions('hpcmimo', 'numba', 'numpy')}; peak {harness.peak_megabytes():.0f} MB")
    print(f"  hpcmimo {seconds:.2f} s, NumPy {peer:.2f} s: {ratio}; means {ours} and {theirs}")
    return int(not abs(ours - theirs).max() < 0.01)


if __name__ == "__main__":
    sys.exit(main())
