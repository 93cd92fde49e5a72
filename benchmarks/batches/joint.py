"""The time of a batch of mocks of DESI, the CMB and Union3, and its accuracy against single fits.

python benchmarks/batches/joint.py [--sets 1000] [--compared 12]
"""

import argparse
import time

import numpy as np

import gamejax as gj

Z = np.array([0.0, 0.3, 0.6, 1.0])

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--compared", type=int, default=12)
    options = parser.parse_args()
    sets = gj.datasets
    probes = {"supernovae": sets.union3(), "bao": sets.desi_bao(), "cmb": sets.cmb_prior()}
    post = gj.cosmology.infer_jointly(**probes)
    generator = np.random.default_rng(1)
    mocks = [
        generator.multivariate_normal(part.data.y - part.residuals, part.data.cov, options.sets)
        for part in post.residuals().values()
    ]
    start = time.perf_counter()
    batch = gj.infer_batch(post, np.hstack(mocks))
    w = batch.w(Z)
    print(batch, f"{time.perf_counter() - start:.1f} s")

    shifts, stretches = [], []
    start = time.perf_counter()
    for index in range(options.compared):
        single = {
            role: gj.Dataset(data.x, ys[index], cov=data.cov, about=data.about)
            for (role, data), ys in zip(probes.items(), mocks, strict=True)
        }
        band = gj.cosmology.Expansion.from_hubble(gj.cosmology.infer_jointly(**single)).w(Z)
        shifts.append((w.value[index] - band.value) / band.sigma)
        stretches.append(w.sigma[index] / band.sigma - 1)
    print(f"a single fit with its w: {(time.perf_counter() - start) / options.compared:.1f} s")
    for name, errors in {"w, in σ": shifts, "its width": stretches}.items():
        rms = np.sqrt(np.mean(np.square(errors)))
        print(f"{name}: RMS {rms:.2f}, worst {np.abs(errors).max():.2f}")
