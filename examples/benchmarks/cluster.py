"""How much of a Dask array each call sends to the client, on two worker processes."""

import warnings

import dask.array as da
import numpy as np
from common import make_parser, print_table, timed
from dask.sizeof import sizeof
from distributed import Client, LocalCluster, wait

import sklearn_tensor as st
from sklearn_tensor.preprocessing import AxisScaler


class CountingClient(Client):
    """Every result reaches the client through `gather`."""

    received = 0

    def gather(self, *arguments, **options):
        results = super().gather(*arguments, **options)
        self.received += sizeof(results)
        return results


def calls(X):
    some = X[:200].compute()
    y = np.arange(200) % 2
    tucker = st.RBKITucker(8, random_state=0).fit(some)
    denoiser = st.TensorDenoiser().fit(some)
    discriminant = st.DiscriminantTucker(4).fit(some, y)
    lda = st.TensorLDA().fit(some, y)
    ridge = st.TensorRidge().fit(some, y)
    return {
        "RBKITucker(8).fit": lambda: st.RBKITucker(8).fit(X),
        "RBKITucker().fit": lambda: st.RBKITucker().fit(X),
        "RBKITucker(max_error=0.2).fit": lambda: st.RBKITucker(max_error=0.2).fit(X),
        "TKCP(4).fit": lambda: st.TKCP(4).fit(X),
        "RBKITucker.transform": lambda: tucker.transform(X).compute(),
        "RBKITucker.score": lambda: tucker.score(X),
        "RBKITucker.score_samples": lambda: tucker.score_samples(X),
        "TensorDenoiser.fit": lambda: st.TensorDenoiser().fit(X),
        "TensorDenoiser.score": lambda: denoiser.score(X),
        "AxisScaler.fit": lambda: AxisScaler().fit(X),
        "AxisScaler(by='noise').fit": lambda: AxisScaler(by="noise").fit(X),
        "fit_score": lambda: st.metrics.fit_score(X, denoiser.transform(X)),
        "psnr": lambda: st.metrics.psnr(X, 0.9 * X),
        "estimate_noise": lambda: st.metrics.estimate_noise(X),
        "DiscriminantTucker.transform": lambda: discriminant.transform(X).compute(),
        "TensorLDA.predict": lambda: lda.predict(X),
        "TensorRidge.predict": lambda: ridge.predict(X),
    }


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--shape", type=int, nargs=3, default=[10_700, 64, 64])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    shape = (400, 16, 16) if args.quick else args.shape
    rng = da.random.default_rng(0)
    codes = rng.standard_normal((shape[0], 4), chunks=(shape[0] // 20, 4))
    basis = st.datasets.make_low_rank_tensor((4, *shape[1:]), 4, random_state=0)
    X = da.tensordot(codes, basis / basis.std(), 1)
    X += 0.3 * rng.standard_normal(X.shape, chunks=X.chunks)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, CountingClient(cluster) as client:
        X = X.persist()
        wait(X)
        rows = []
        for name, call in calls(X).items():
            client.received = 0
            seconds = timed(call)[1]
            rows.append([name, f"{client.received / X.nbytes:.1%}", f"{seconds:.1f}"])
    print_table(f"{X.nbytes / 1e6:.0f} MB", ["", "To the client", "Seconds"], rows)


if __name__ == "__main__":
    main()
