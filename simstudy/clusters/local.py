"""A Dask LocalCluster on loopback."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from simstudy.clusters.backend import Backend
from simstudy.study import checks


@dataclass(frozen=True)
class Local:
    kind: str
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            checks.whole_number("cluster.workers", self.workers, 1)

    @contextmanager
    def start(self) -> Iterator[Backend]:
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        from simstudy.clusters.dask_backend import dask_backend, quiet_dask

        # Threads are enough here: each only supervises the process that does its fits.
        with (
            quiet_dask(),
            dask.config.set({"distributed.scheduler.worker-ttl": None}),  # A laptop may sleep.
            LocalCluster(
                n_workers=1,
                threads_per_worker=int(self.workers or CPU_COUNT),
                processes=False,
                memory_limit=0,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
            dask_backend(client) as backend,
        ):
            yield backend
