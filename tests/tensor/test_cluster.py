"""A real Dask cluster of two processes, on the loopback interface."""

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

from sklearn_tensor import RBKITucker
from tests.helpers import error, gaussian

SHAPE, RANK, WORKER_BYTES = (640, 500, 500), 4, 600e6


class StopOneWorker(SchedulerPlugin):
    """Ends a worker without warning, once some tasks have finished."""

    name = "stop-one-worker"

    def __init__(self, after):
        self.left = after

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, start, finish, *args, **kwargs):
        self.left -= finish == "memory"
        if self.left == 0:
            self.left = -1
            self.scheduler.close_worker(next(iter(self.scheduler.workers)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_tensor_larger_than_the_cluster_survives_the_loss_of_a_worker():
    factors = [gaussian(length, RANK, seed=axis) for axis, length in enumerate(SHAPE)]
    core = gaussian(RANK, RANK, RANK, seed=3)

    def frames(block_info=None):
        start, stop = block_info[None]["array-location"][0]
        slices = np.tensordot(factors[0][start:stop], core, 1)
        clean = factors[1] @ slices @ factors[2].T
        return clean + np.random.default_rng(start).random(clean.shape) - 0.5

    chunks = ((8,) * (SHAPE[0] // 8), (SHAPE[1],), (SHAPE[2],))
    X = da.map_blocks(frames, chunks=chunks, meta=np.empty((0, 0, 0)))
    assert X.nbytes > 2 * WORKER_BYTES
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, memory_limit=WORKER_BYTES, **options) as cluster,
        Client(cluster) as client,
    ):
        calm = RBKITucker(RANK, random_state=0).fit(X)
        workers = set(client.nthreads())
        assert len(workers) == 2
        client.register_plugin(StopOneWorker(after=250))
        disturbed = RBKITucker(RANK, random_state=0).fit(X)
        assert workers - set(client.nthreads())
    clean = factors[1] @ np.tensordot(factors[0][:3], core, 1) @ factors[2].T
    assert error(clean, calm.reconstruct(slice(3))) < 1e-3
    assert error(calm.reconstruct(slice(3)), disturbed.reconstruct(slice(3))) < 1e-12
