import gc
import hashlib
import os

# Set before numpy loads: test workers and their daemons share few cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Without cached bytecode, every new process would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, Phase, settings

import warm_start
from daemons import Daemons
from sylvnet.local import ports

warm_start.install()

# A split cluster's ports stay unbound until its daemons start, so each worker picks from its own share.
worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
share = len(ports._PORTS) // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
ports._PORTS = ports._PORTS[worker * share : (worker + 1) * share]

# Shrinking a failing job would run hundreds more.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all the imported libraries


@pytest.fixture
def daemons(tmp_path):
    with Daemons(tmp_path / "cluster") as group:
        yield group


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def quick_fingerprints(monkeypatch):
    """The fingerprint's slow hash is half of what `cluster` and `join` cost."""
    scrypt = hashlib.scrypt
    monkeypatch.setattr(hashlib, "scrypt", lambda text, **settings: scrypt(text, **settings | {"n": 2}))
