"""Each member in a network namespace of its own, on a bridge that is in one more. Nothing leaves them."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import scipy.io
from owners import law, two_owners_and_a_helper

from support import SYLVNET, cli, shared, wait_until
from sylvnet.schemas.cluster import Address

long = pytest.mark.long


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


def close_inbound(host):
    """As a company's firewall does: only answers to its own connections come in."""
    chain = "type filter hook input priority 0; policy drop; ct state established accept;"
    run(f"ip netns exec {host} nft -f -", input=f"flush ruleset\ntable ip wall {{\nchain input {{ {chain} }}\n}}\n")


def behind_firewalls(hosts, daemons, members, *question):
    """The coordinator and the helper are reachable, and the two owners are not."""
    daemons.join(members, *question, addresses={"coordinator": "10.213.0.1:7000", "helper": "10.213.0.4:7010"})
    for host in hosts[1:3]:
        close_inbound(host)
    daemons.launcher = lambda name: ["ip", "netns", "exec", hosts[daemons.members.index(name)], *SYLVNET]


def test_the_firewall_lets_nothing_in(hosts):
    serve = "import socket, sys; s = socket.create_server(('', 7000)); print(flush=True); sys.stdin.read()"
    knock = "import socket; socket.create_connection(('10.213.0.2', 7000), 0.5)"

    def gets_in():
        return not subprocess.run(
            ["ip", "netns", "exec", hosts[0], sys.executable, "-c", knock], capture_output=True
        ).returncode

    command = ["ip", "netns", "exec", hosts[1], sys.executable, "-c", serve]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        server.stdout.readline()
        assert gets_in()
        close_inbound(hosts[1])
        assert not gets_in()


@long
@pytest.mark.parametrize("faults", [["cut", "south"], ["helper", "cut", "north", "coordinator", "cut", "helper"]])
def test_two_owners_behind_firewalls_finish_a_sealed_study_through_cuts_and_kills(hosts, here, daemons, faults):
    members, gains = two_owners_and_a_helper(), np.arange(2 * len(faults)) ** 2 + 0.25
    np.savez("law.npz", **law(1, A=-np.ones((1, 1, len(gains))), C=gains[None, None]))
    behind_firewalls(hosts, daemons, members, "--memory", 0.001)
    daemons.start_all()
    for fault in faults:
        start = daemons.round("north")
        wait_until(lambda start=start: abs(daemons.round("north") - start) > 60)
        if fault == "cut":
            drops = daemons.log("north").count("the link from helper dropped")
            run(f"ip -n {hosts[3]} link set wire down")
            wait_until(lambda drops=drops: daemons.log("north").count("the link from helper dropped") > drops)
            assert daemons.processes["coordinator"].poll() is None
            run(f"ip -n {hosts[3]} link set wire up")
        else:
            assert daemons.processes[fault].poll() is None
            daemons.kill(fault)
            daemons.start(fault)
    assert daemons.wait(seconds=150) == {5}
    for name in daemons.members:
        assert [case["verdict"] == "stable" for case in daemons.outcome(name)["cases"]] == list(gains < 1)
