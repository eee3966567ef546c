"""Each member in a network namespace of its own, on a bridge that is in one more. Nothing leaves them."""

import os
import shutil
import subprocess
import time

import pytest
import scipy.io

from support import SYLVNET, cli, shared, wait_until
from sylvnet.schemas.cluster import Address


def run(command, **options):
    subprocess.run(command.split(), check=True, capture_output=True, text=True, **options)


@pytest.fixture
def hosts():
    """The names of five namespaces, whose addresses are 10.213.0.1 to 10.213.0.5."""
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("this needs ip and nft")
    hub, *names = (f"sylvnet-{os.getpid()}-{k}" for k in range(6))
    try:
        run(f"ip netns add {hub}")
    except subprocess.CalledProcessError as refusal:
        pytest.skip(f"no right to make network namespaces: {refusal.stderr.strip()}")
    try:
        run(f"ip -n {hub} link add name switch up type bridge")
        for number, name in enumerate(names, 1):
            run(f"ip netns add {name}")
            run(f"ip -n {hub} link add name port{number} up master switch type veth peer name wire netns {name}")
            run(f"ip -n {name} address add 10.213.0.{number}/24 dev wire")
            run(f"ip -n {name} link set wire up")
        yield names
    finally:
        for name in (hub, *names):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def set_filter(host, extra=""):
    chain = f"type filter hook input priority 0; {extra} numgen random mod 100 < 5 drop;"
    run(f"ip netns exec {host} nft -f -", input=f"flush ruleset\ntable ip faults {{\nchain input {{ {chain} }}\n}}\n")


def test_the_kundur_grid_is_certified_through_a_cut_and_packet_loss(hosts, daemons):
    path = shared("grids/kundur.mat")
    model = scipy.io.loadmat(path)
    daemons.split("stability", {"A": model["A"]}, {"blocks": model["generators"]})
    for number, member in enumerate((daemons.cluster.coordinator, *daemons.cluster.nodes), 1):
        for name in daemons.members:
            daemons.edit(name, member.address, f"10.213.0.{number}:{Address.parse(member.address).port}")
    for host in hosts:
        set_filter(host)
    daemons.launcher = lambda name: ["ip", "netns", "exec", hosts[daemons.members.index(name)], *SYLVNET]
    daemons.start_all()
    wait_until(lambda: daemons.round("node-0") > 30)
    set_filter(hosts[1], "ip saddr 10.213.0.3 drop;")
    set_filter(hosts[2], "ip saddr 10.213.0.2 drop;")
    wait_until(lambda: "the link from node-1 dropped" in daemons.log("node-0"))
    stuck = daemons.round("node-0")
    time.sleep(0.5)
    assert daemons.round("node-0") == stuck
    for host in hosts[1:3]:
        set_filter(host)
    assert daemons.wait(seconds=150) == {0}
    assert {daemons.outcome(name)["verdict"] for name in daemons.members} == {"stable"}
    assert cli("verify", path, daemons.root / "X.npy").returncode == 0
