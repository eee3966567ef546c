"""Which of its peers a node can reach, and whether they accept its key."""

import asyncio
from contextlib import closing

import zmq

from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.runtime.sockets import Channel, Switchboard
from sylvnet.schemas.cluster import Address

REACHED = "reachable"
_POLL = 0.05


async def probe_peers(folder: NodeFolder, seconds: float) -> list[tuple[str, Address, str]]:
    """The name, address and state of the coordinator and of each port that the node dials."""
    cluster = folder.cluster
    targets = [
        (
            "coordinator",
            zmq.DEALER,
            Address.parse(cluster.coordinator.address),
            cluster.coordinator.public_key,
        )
    ]
    for peer in cluster.plan.weights[folder.node]:
        for kind, ends in ((zmq.SUB, (peer, folder.node)), (zmq.XPUB, (folder.node, peer))):
            if cluster.listener(*ends) == peer:
                member = cluster.nodes[peer]
                targets.append((member.name, kind, cluster.listening_address(*ends), member.public_key))
    with closing(Switchboard(folder.keys)) as board:
        channels = [board.connect(kind, address, key, 1 << 30) for _, kind, address, key in targets]
        for _ in range(max(1, round(seconds / _POLL))):
            await asyncio.sleep(_POLL)
            for channel in channels:
                channel.tick()
            if all(channel.connected or channel.failed_handshakes for channel in channels):
                break
        states = [_state(channel) for channel in channels]
    return [(name, address, state) for (name, _, address, _), state in zip(targets, states, strict=True)]


def _state(channel: Channel) -> str:
    if channel.connected:
        return REACHED
    if channel.failed_handshakes:
        return "answers, but the handshake fails: compare the public keys in both cluster files"
    if channel.unresolved:
        return "its host name does not resolve: correct the name, or give an IP address"
    return "no answer: it is not running, or the address or a firewall is wrong"
