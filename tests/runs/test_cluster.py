import os
import signal
import threading
import time

import numpy as np
import pytest

from tests.support import AUTOREGRESSION, autoregression, estimate, model_from

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_local_draws(tmp_path):
    model, data = (
        model_from(AUTOREGRESSION),
        autoregression(np.full(60, 0.5), np.random.default_rng(0)),
    )
    options = {"draws": 60, "chains": 2}
    # Dask's in-process transport and its default host look up a route to a public address.
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
    )
    with cluster, distributed.Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

        def kill_once_under_way():
            deadline = time.monotonic() + 120
            while not any(tmp_path.glob("checkpoints/sweep*")) and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_once_under_way, daemon=True).start()
        remote = estimate(model, data, scheduler=cluster.scheduler_address, out=tmp_path, **options)
        assert killed.is_set()
    assert remote.posterior.identical(estimate(model, data, **options).posterior)
