"""Workers as batch jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from simstudy.clusters.backend import Backend
from simstudy.errors import UserError
from simstudy.study import checks

# Each system's class in dask-jobqueue, and its word for what a job is charged to.
SYSTEMS = {
    "slurm": ("SLURMCluster", "account"),
    "pbs": ("PBSCluster", "account"),
    "sge": ("SGECluster", "project"),
    "lsf": ("LSFCluster", "project"),
}


@dataclass(frozen=True)
class JobQueue:
    """Between `min_jobs` and `jobs` jobs, as the work needs. `options` go to dask-jobqueue."""

    kind: str
    jobs: int = 4
    min_jobs: int = 0
    cores: int = 1
    memory: str = "2GB"
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.whole_number("cluster.cores", self.cores, 1)
        checks.whole_number("cluster.min_jobs", self.min_jobs, 0)
        checks.whole_number("cluster.jobs", self.jobs, max(self.min_jobs, 1))
        if not isinstance(self.walltime, str | None):
            raise UserError(
                f'cluster.walltime must be text in quotes, such as "01:00:00"; got {self.walltime}.'
            )

    def make(self) -> Any:
        """The dask-jobqueue cluster, with no job submitted yet."""
        try:
            import dask_jobqueue
        except ImportError:
            raise UserError(
                f"cluster={self.kind} needs dask-jobqueue: pip install dask-jobqueue."
            ) from None
        name, charged_to = SYSTEMS[self.kind]
        arguments = {
            "cores": self.cores,
            "processes": 1,  # One Dask worker a job; it starts a fitting process for each core.
            "memory": self.memory,
            "walltime": self.walltime,
            "queue": self.queue,
            "interface": self.interface,
            charged_to: self.account,
            **self.options,
        }
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        arguments["scheduler_options"] = scheduler | dict(self.options.get("scheduler_options", {}))
        cluster_class = getattr(dask_jobqueue, name)
        try:
            return cluster_class(job_cls=_closing_properly(cluster_class.job_cls), **arguments)
        except (TypeError, ValueError, RuntimeError) as error:
            raise UserError(f"Cannot set up cluster={self.kind}: {error}") from None

    @contextmanager
    def start(self) -> Iterator[Backend]:
        from distributed import Client

        from simstudy.clusters.dask_backend import dask_backend, quiet_dask

        with quiet_dask():
            self._check_submit_command()
            with self.make() as cluster, Client(cluster, set_as_default=False) as client:
                self._submit_first_jobs(cluster)
                with dask_backend(client, self.jobs * self.cores) as backend:
                    # Only a few batches a core are queued, so each must count as a core's work.
                    cluster.adapt(
                        minimum=self.min_jobs,
                        maximum=self.jobs,
                        target_duration="10ms",
                        wait_count=10,
                    )
                    yield backend

    def _check_submit_command(self) -> None:
        command = {"slurm": "sbatch", "lsf": "bsub"}.get(self.kind, "qsub")
        if not shutil.which(command):
            raise UserError(
                f"cluster={self.kind} needs the command {command}. Run on the cluster's login "
                "node, or use cluster=local."
            )

    def _submit_first_jobs(self, cluster: Any) -> None:
        """Adaptive scaling would retry a rejected job silently and for ever."""

        async def submit() -> None:
            cluster.scale(jobs=max(self.min_jobs, 1))
            await cluster

        try:
            cluster.sync(submit)
        except RuntimeError as error:
            raise UserError(f"The queue rejected the workers' job: {error}") from None


def _closing_properly(job_class: Any) -> type:
    """dask-jobqueue's jobs never say that they are closed, which Dask asserts on shutdown."""
    from distributed.core import Status

    class Job(job_class):
        async def close(self) -> None:
            await super().close()
            self.status = Status.closed

    return Job
