"""A loopback TCP relay that can cut or delay one link."""

import asyncio
import threading
from contextlib import suppress

from sylvnet.local.ports import free_ranges
from sylvnet.schemas.cluster import Address


class Forwarder:
    """Accepts a connection before it knows whether anybody listens behind it, as ssh -L and Docker do."""

    def __init__(self, delay=0.0):
        self.accepted = 0
        self.delay, self.down, self._open, self._servers = delay, set(), {}, []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def add(self, edge, front, back):
        self._call(self._serve(edge, front, back))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def stop():
            for server in self._servers:
                server.close()
            for writer in self._open:
                writer.transport.abort()
            await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}), return_exceptions=True)

        self._call(stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self, edge):
        """Drop the link's connections, with whatever they carry, and refuse new ones until `down` is cleared."""

        async def drop():
            self.down.add(frozenset(edge))
            return [writer.transport.abort() for writer, own in self._open.items() if own in self.down]

        return len(self._call(drop()))

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(20)

    async def _serve(self, edge, front, back):
        async def connect(reader, writer):
            self.accepted += 1
            with suppress(OSError):
                if edge not in self.down:
                    far_reader, far_writer = await asyncio.open_connection(*back)
                    await asyncio.gather(self._pump(edge, reader, far_writer), self._pump(edge, far_reader, writer))
            writer.close()

        self._servers.append(await asyncio.start_server(connect, *front))

    async def _pump(self, edge, reader, writer):
        self._open[writer] = edge
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if self.delay:
                    self._loop.call_later(self.delay, lambda data=data: writer.is_closing() or writer.write(data))
                else:
                    writer.write(data)
        await asyncio.sleep(self.delay)
        del self._open[writer]
        writer.close()


class Relay(Forwarder):
    """Reroutes every edge of a split cluster through this process, by editing each node's own cluster file."""

    def __init__(self, daemons, delay=0.0):
        super().__init__(delay)
        cluster, weights = daemons.cluster, daemons.cluster.plan.weights
        taken = {
            Address.parse(m.address).port + k
            for m in (cluster.coordinator, *cluster.nodes)
            for k in range(len(weights))
        }
        while True:
            firsts = free_ranges([len(own) for own in weights])
            if not taken & {first + k for first in firsts for k in range(len(weights))}:
                break
        for node, first in enumerate(firsts):
            for peer in weights[node]:
                front = Address("127.0.0.1", first)
                daemons.edit(daemons.nodes[peer], cluster.nodes[node].address, str(front))
                route = cluster.listening_address(node, peer, front), cluster.listening_address(node, peer)
                self.add(frozenset((node, peer)), *route)
