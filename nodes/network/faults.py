"""A bounded record of the faults that a node meets."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Sequence

from sylvnet.schemas.reports import Event

log = logging.getLogger("sylvnet")
_MOST_EVENTS = 100
_HINTS = {
    "handshake": "its handshake failed, so compare the public keys in both cluster files",
    "unresolved": "its host name does not resolve",
    "wrong job": "it runs another job, so compare the cluster files",
    "wrong version": "it speaks another protocol version, so upgrade sylvnet",
    **dict.fromkeys(["wrong round", "wrong shape", "oversized", "non-finite", "malformed"], "its frames are refused"),
}


class FaultLog:
    def __init__(self, node: int, names: Sequence[str]) -> None:
        self.refused = Counter[str]()
        self.events = deque[Event](maxlen=_MOST_EVENTS)
        self.current_round: Callable[[], int] = lambda: 0
        self.link_trouble: dict[int, str] = {}
        """Why the link from each peer is down now, where the wire knows."""
        self._node, self._names = node, names
        self._last_refusal: dict[int | None, str] = {}

    def event(self, text: str) -> None:
        self.events.append(Event(node=self._node, round=self.current_round(), text=text[:2000]))
        log.warning(text)

    def refuse(self, reason: str, peer: int | None, count: int = 1) -> None:
        before = self.refused[reason]
        if not count:
            return
        total = self.refused[reason] = before + count
        if reason != "handshake":  # which a later connection outdates
            self._last_refusal[peer] = reason
        if total.bit_length() == before.bit_length():
            return  # logging at 1, 2, 4, ... keeps a flood from filling the disk
        source = "a stranger" if peer is None else self._names[peer]
        text = f"refused input from {source}: {reason} ({total} so far)"
        if reason == "replayed":
            log.info(text)  # every reconnect repeats a frame or two
        else:
            self.event(text)

    def hint(self, peer: int) -> str:
        """What is wrong with this peer's link or last input, as a remark for an error message."""
        hint = _HINTS.get(self.link_trouble.get(peer) or self._last_refusal.get(peer, ""))
        return f" ({hint})" if hint else ""
