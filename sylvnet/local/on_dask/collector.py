"""The coordinator as a process on a worker. It leaves its news in files, as the client may be out of its reach."""

from pathlib import Path

from sylvnet.coordinator.service import Coordinator
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.runtime.key_file import load_keys
from sylvnet.runtime.storage import atomic_write
from sylvnet.schemas.base import Model
from sylvnet.schemas.reports import Final, Outcome, Progress
from sylvnet.schemas.status import Snapshot

NEWS_FILE, ARRAY_FILE = "news.json", "array.f8"


class Ending(Model):
    outcome: Outcome
    finals: tuple[Final, ...]
    shape: tuple[int, ...] | None
    is_factor: bool


class News(Model):
    progress: Progress | None = None
    ending: Ending | None = None


async def collect_to_files(folder: Path, bind: str | None) -> None:
    def publish(news: News) -> None:
        with atomic_write(folder / NEWS_FILE, private=True, durable=False) as file:
            file.write(news.model_dump_json().encode())

    def watch(snapshot: Snapshot) -> None:
        for report in snapshot.nodes[:1]:
            publish(News(progress=report))

    cluster = load_cluster(folder)
    with Coordinator(cluster, load_keys(folder), wants_x=cluster.job.collect, bind=bind) as coordinator:
        found = await coordinator.collect(watch)
        if found.array is not None:
            found.array.astype("<f8", copy=False).tofile(folder / ARRAY_FILE)
        shape = None if found.array is None else found.array.shape
        ending = Ending(outcome=found.outcome, finals=tuple(found.finals), shape=shape, is_factor=found.is_factor)
        publish(News(ending=ending))
        await coordinator.release(found.run)
