"""The dask back end, on real schedulers and workers."""

import asyncio
import contextlib
import os
import runpy
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import sylvnet
from dask_cluster import DaskCluster
from support import (
    ROOT,
    SYLVNET,
    cli,
    convection_diffusion,
    easy_problem,
    factored_residual,
    literal,
    residual,
    wait_until,
)
from sylvnet.examples import EXAMPLE_1
from sylvnet.local.backends import run_problem
from sylvnet.local.on_dask.attempt import Attempt
from sylvnet.local.on_dask.placement import place
from sylvnet.local.ports import free_ranges
from sylvnet.nodes.daemon.cgroups import MEMORY_SETTING
from sylvnet.nodes.daemon.footprint import available_bytes
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.sharding.problem import Problem

long = pytest.mark.long
ENDLESS = ["solve", *map(literal, EXAMPLE_1), "--method", "flow", "--step", "1e-7", "--max-rounds", "100000000"]
SLOW = {"method": "flow", "step": 1e-7, "max_rounds": 10**8, "backend": "dask"}
THREADS = {"processes": False, "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
THREADS |= {"n_workers": 2, "threads_per_worker": 1, "scheduler_kwargs": {"dashboard": False}}
THREADS |= {"worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def distributed(monkeypatch):
    module = pytest.importorskip("distributed")
    # Or Dask finds this host's address by a route to the outside.
    monkeypatch.setattr("distributed.comm.inproc.get_ip", lambda: "127.0.0.1")
    return module


@pytest.fixture
def empty(tmp_path, distributed):
    with DaskCluster(tmp_path) as cluster:
        wait_until(lambda: "Scheduler at" in (tmp_path / "scheduler.log").read_text())
        yield cluster


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """One worker is a nanny's daemonic process."""
    pytest.importorskip("distributed")
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        for nanny in (True, False):
            cluster.add_worker("--nthreads", "6", "--memory-limit", "1200MiB", nanny=nanny)
        cluster.wait_for_workers()
        yield cluster


def on(cluster):
    return {"backend": "dask", "scheduler": cluster.address}


def test_a_gramian_on_the_current_client_whose_workers_are_threads(distributed, tmp_path, monkeypatch):
    monkeypatch.setattr("sylvnet.local.on_dask.attempt._CHUNK_BYTES", 4096)
    a, f = convection_diffusion(12)
    with (
        distributed.LocalCluster(protocol="tcp", host="127.0.0.1", local_directory=tmp_path, **THREADS) as cluster,
        distributed.Client(cluster) as client,
    ):
        result = sylvnet.gramian(a, f, nodes=2, tol=1e-8, backend="dask")
        assert factored_residual(a, f, result.z) <= 1e-8
        assert not list(tmp_path.rglob("sylvnet-*"))
        assert distributed.default_client() is client
        assert client.submit(abs, -1).result() == 1
        wait_until(lambda: not any("sylvnet" in name for name in cluster.scheduler.clients))


def test_nodes_are_spread_evenly_and_over_hosts_first():
    workers = ["tcp://a:1", "tcp://a:2", "tcp://b:1"]
    assert place(2, workers) == {"tcp://a:1": range(1), "tcp://b:1": range(1, 2)}
    assert [list(nodes) for nodes in place(7, workers).values()] == [[0, 1], [2, 3], [4, 5, 6]]


def test_a_nodes_share_of_memory_is_its_limit(monkeypatch):
    monkeypatch.setenv(MEMORY_SETTING, str(200 << 20))
    assert available_bytes() == 200 << 20


def test_a_scheduler_needs_the_back_end_and_the_back_end_needs_dask(monkeypatch):
    with pytest.raises(InputError, match="Add --backend dask"):
        sylvnet.solve(*EXAMPLE_1, scheduler="tcp://127.0.0.1:1")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"sylvnet\[dask\]"):
        sylvnet.solve(*EXAMPLE_1, backend="dask")


@long
def test_a_scheduler_that_is_missing_malformed_or_unreachable(distributed):
    (port,) = free_ranges([1])
    for flags, code, words in (
        ([], 2, "needs a scheduler"),
        (["--scheduler", "nonsense://127.0.0.1:1"], 2, "tcp://HOST:PORT"),
        (["--scheduler", f"tls://127.0.0.1:{port}"], 2, "TLS needs your certificates"),
        (["--scheduler", f"127.0.0.1:{port}"], 4, "did not answer"),
    ):
        command = [*SYLVNET, *ENDLESS, "--backend", "dask", "--timeout", "2", *flags]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
        assert words in " ".join(done.stderr.split())


@long
async def test_an_asynchronous_client_in_one_process_and_cancellation(distributed, tmp_path):
    async with (
        distributed.LocalCluster(asynchronous=True, local_directory=tmp_path, **THREADS) as cluster,
        distributed.Client(cluster, asynchronous=True) as client,
    ):
        a, b, c = easy_problem(6, 4)
        result = await sylvnet.solve_async(a, b, c, nodes=2, backend="dask", scheduler=client)
        assert residual(a, b, c, result.x) < 1e-8
        job = asyncio.create_task(sylvnet.solve_async(*EXAMPLE_1, **SLOW, progress=lambda _: job.cancel()))
        with pytest.raises(asyncio.CancelledError):
            await job
        assert not list(tmp_path.rglob("sylvnet-*"))


@long
async def test_a_blocking_call_under_a_running_loop_matches_the_local_back_end(pair, distributed):
    problem = easy_problem(6, 5)
    with distributed.Client(pair.address, asynchronous=False) as client:
        result = sylvnet.solve(*problem, nodes=3, backend="dask", scheduler=client)
        assert client.status == "running"
    assert np.allclose(result.x, sylvnet.solve(*problem, nodes=3).x, rtol=1e-12, atol=0)
    assert pair.is_clean()


@long
def test_a_sealed_job_with_a_helper_a_custom_flow_and_no_x(pair):
    sealed = sylvnet.check_stability([[-2, 1], [1, -3]], method="sealed", blocks=[1, 1], **on(pair))
    assert (sealed.verdict, sealed.nodes) == ("stable", 3)
    a, b, c = easy_problem(3, 2)
    path = ROOT / "examples/gradient_flow.py"
    (name,) = (k for k, v in runpy.run_path(str(path)).items() if getattr(v, "__module__", "") == "<run_path>")
    flags = ["--backend", "dask", "--scheduler", pair.address, "--flow", f"{path}:{name}", "--json"]
    done = cli("solve", *map(literal, (a, b, c)), "--partition", "columns", *flags)
    assert done.returncode == 0, done.stderr
    problem = Problem.build("solve", {"A": a, "B": b, "C": c}, {})
    result = asyncio.run(run_problem(problem, on(pair), wants_x=False))
    assert (result.status, result.x) == ("solved", None)


@long
def test_a_job_beyond_a_workers_memory_is_refused_by_name(pair):
    a = -np.eye(4000)
    with pytest.raises(InputError, match=r"node-\d needs .* worker tcp://127.0.0.1:\d+ is 1,200 MB"):
        sylvnet.lyapunov(a, a, nodes=2, method="gmres", **on(pair))
    wait_until(pair.is_clean)


@long
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9), (None, 4)])
def test_placement_and_what_a_stopped_client_or_a_killed_node_leaves(pair, distributed, number, code):
    command = [*SYLVNET, *ENDLESS, "--backend", "dask", "--scheduler", pair.address]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        try:
            wait_until(lambda: len(pair.members()) == 2 + 5 + 1)
            members = pair.members()
            children = [member for member in members if member.parent() in members]
            wait_until(lambda: all(len(child.net_connections("tcp")) >= 6 for child in children))
            assert {link.laddr.ip for child in children for link in child.net_connections("tcp")} == {"127.0.0.1"}
            shares = {(m.environ()["OPENBLAS_NUM_THREADS"], int(m.environ()["SYLVNET_MEMORY_BYTES"])) for m in members}
            assert shares == {("3", 600 << 20), ("2", 400 << 20)}
            assert sorted(len(list(pair.root.glob(f"worker-{k}/**/shard.npz"))) for k in (0, 1)) == [2, 3]
            client.send_signal(number) if number else children[-1].kill()
            _, errors = client.communicate(timeout=30)
        finally:
            if client.poll() is None:
                client.kill()
    assert (client.returncode, "Traceback" in errors) == (code, False), errors
    assert number or "killed by signal 9" in " ".join(errors.split())
    wait_until(pair.is_clean, 10)
    with distributed.Client(pair.address) as observer:
        wait_until(lambda: not any(observer.has_what().values()))


@long
def test_late_and_lost_workers(empty):
    with pytest.raises(ClusterError, match="No worker joined"):
        sylvnet.solve(*EXAMPLE_1, timeout=1, **on(empty))
    first, second = empty.add_worker(), empty.add_worker()

    def kill(worker):
        return lambda _: worker.poll() is None and worker.kill()

    a, f = convection_diffusion(200)
    result = sylvnet.gramian(a, f, nodes=2, tol=1e-8, progress=kill(first), **on(empty))
    assert factored_residual(a, f, result.z) <= 1e-8
    assert any(f"{empty.address_of(first)} was lost with node-" in note for note in result.notes)
    with pytest.raises(ClusterError, match=f"{empty.address_of(second)} was lost with node-0"):
        sylvnet.solve(*EXAMPLE_1, **SLOW, scheduler=empty.address, timeout=5, progress=kill(second))
    wait_until(empty.is_clean, 10)


@long
def test_paused_workers_are_passed_over_or_named(empty, distributed):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = distributed.core.Status.paused

    workers = empty.add_worker(), empty.add_worker()
    empty.wait_for_workers()
    first, second = map(empty.address_of, workers)
    with distributed.Client(empty.address) as client:
        client.run(pause, workers=[first])
        wait_until(lambda: client.scheduler_info()["workers"][first]["status"] == "paused")
        result = sylvnet.solve(*EXAMPLE_1, **on(empty))
        assert (result.status, result.notes[0]) == (
            "solved",
            f"The Dask workers {first} were paused, and got no node.",
        )
        client.run(pause, workers=[second])
        wait_until(lambda: client.scheduler_info()["workers"][second]["status"] == "paused")
    with pytest.raises(ClusterError, match="are paused for lack of memory"):
        sylvnet.solve(*EXAMPLE_1, timeout=1, **on(empty))


@long
def test_a_shard_of_more_than_four_gibibytes_arrives_whole(empty, monkeypatch):
    size = (1 << 32) + 12_345
    monkeypatch.setattr("sylvnet.local.on_dask.attempt.shard_bytes", lambda *_: memoryview(np.zeros(size, np.uint8)))
    ask = Attempt._ask

    async def until_start(attempt, worker, step, **arguments):
        if step == "start":
            raise InputError(f"{[path.stat().st_size for path in empty.root.rglob('shard.npz')]} bytes")
        return await ask(attempt, worker, step, **arguments)

    monkeypatch.setattr(Attempt, "_ask", until_start)
    empty.add_worker()
    with pytest.raises(InputError, match=rf"\[{size}\] bytes"):
        sylvnet.solve(*EXAMPLE_1, nodes=1, **on(empty))


@long
def test_a_lost_scheduler(empty):
    empty.add_worker()
    command = [*SYLVNET, *ENDLESS, "--backend", "dask", "--scheduler", empty.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        try:
            wait_until(lambda: len(empty.members()) == 1 + 5 + 1)
            empty.scheduler.kill()
            _, errors = client.communicate(timeout=60)
        finally:
            client.kill()
    assert (client.returncode, "Traceback" in errors) == (4, False), errors
    assert f"scheduler at {empty.address} was lost" in " ".join(errors.split())
    wait_until(empty.is_clean)


@long
@pytest.mark.parametrize(
    ("source", "words"), [("__version__ = '0.0.1'", "has sylvnet 0.0.1"), ("raise ImportError", "cannot import")]
)
def test_a_worker_without_this_sylvnet(empty, tmp_path, source, words):
    (tmp_path / "sylvnet.py").write_text(source)
    empty.add_worker(environment={"PYTHONPATH": str(tmp_path)})
    with pytest.raises(InputError, match=words):
        sylvnet.solve(*EXAMPLE_1, **on(empty))


@pytest.fixture
def hosts():
    """Commands that enter four namespaces on one bridge, at 10.214.0.1 to 10.214.0.4."""
    hub, *names = (f"sylvnet-dask-{os.getpid()}-{k}" for k in range(5))
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", hub], capture_output=True).returncode:
        pytest.skip("this needs ip, and the right to make network namespaces")
    commands = [f"-n {hub} link add name switch up type bridge"]
    for number, name in enumerate(names, 1):
        commands += [
            f"netns add {name}",
            f"-n {hub} link add name port{number} up master switch type veth peer name wire netns {name}",
            f"-n {name} address add 10.214.0.{number}/24 dev wire",
            f"-n {name} link set wire up",
            f"-n {name} link set lo up",
        ]
    # The last host and the two before it have no route to each other.
    commands += [f"-n {names[3]} route add prohibit 10.214.0.2/31"]
    commands += [f"-n {name} route add prohibit 10.214.0.4" for name in names[1:3]]
    try:
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in (hub, *names):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@long
def test_workers_in_namespaces_that_share_no_route_or_folder_with_the_client(hosts, distributed, tmp_path):
    a, b, c = easy_problem(6, 4)
    with DaskCluster(tmp_path, "10.214.0.1", hosts[0]) as cluster:
        for k in (0, 1):
            folder = tmp_path / f"worker-{k}"
            folder.mkdir()
            private = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]  # in ip's mount namespace
            cluster.add_worker(host=f"10.214.0.{k + 2}", prefix=[*hosts[k + 1], *private])
        cluster.wait_for_workers()
        flags = ["--nodes", "4", "--backend", "dask", "--scheduler", cluster.address, "--out", tmp_path / "X.npy"]
        subprocess.run([*hosts[3], *SYLVNET, "solve", *map(literal, (a, b, c)), *flags], check=True, timeout=90)
        assert not cluster.members()
    assert residual(a, b, c, np.load(tmp_path / "X.npy")) < 1e-8


@long
@pytest.mark.skipif(not shutil.which("nft"), reason="this needs nft")
def test_a_worker_behind_nat(hosts, distributed, tmp_path):
    """The others know the second host as 10.214.0.9, an address that it does not have."""
    rules = (
        "table ip nat { chain out { type nat hook output priority -100; ip daddr 10.214.0.9 dnat to 10.214.0.2; }; }"
    )
    for k in (0, 2):
        subprocess.run([*hosts[k], "nft", rules], check=True)
    a, b, c = easy_problem(6, 4)
    with DaskCluster(tmp_path, "10.214.0.1", hosts[0]) as cluster:
        behind = "--listen-address", "tcp://0.0.0.0:9000", "--contact-address", "tcp://10.214.0.9:9000"
        cluster.add_worker(*behind, host="10.214.0.2", prefix=hosts[1])
        cluster.add_worker(host="10.214.0.3", prefix=hosts[2])
        cluster.wait_for_workers()
        flags = ["--nodes", "4", "--backend", "dask", "--scheduler", cluster.address, "--out", tmp_path / "X.npy"]
        subprocess.run([*hosts[3], *SYLVNET, "solve", *map(literal, (a, b, c)), *flags], check=True, timeout=90)
    assert residual(a, b, c, np.load(tmp_path / "X.npy")) < 1e-8


@long
def test_a_study_with_its_modes_and_states(pair):
    seen, models = [], {"calm": -np.eye(2), "wild": [[1, 2], [-2, 1]]}
    result = sylvnet.check_stability(models, explain=True, progress=seen.append, **on(pair))
    assert [case.verdict for case in result.cases] == ["stable", "unstable"]
    assert result.states() == {"node-0": {"x[0]": 1}, "node-1": {"x[1]": 1}}
    assert (seen[-1].finished, seen[-1].cases) == (2, 2)


async def test_a_call_that_swallows_cancellations_does_not_outlive_its_caller():
    from sylvnet.local.on_dask.attempt import _first

    async def stubborn():
        for _ in range(3):
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(60)

    before = asyncio.all_tasks()
    assert await _first([_first([stubborn()]), asyncio.sleep(0.01, "first")]) == "first"
    assert asyncio.all_tasks() == before
