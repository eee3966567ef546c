"""Host names and addresses. A look-up can hang, so each runs in a thread that nothing has to wait for."""

import ipaddress
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress

from sylvnet.schemas.cluster import Address
from sylvnet.schemas.errors import InputError

_BIND_PATIENCE = 8.0  # seconds; a signal waits as long, and Docker kills after ten


def look_up(host: str) -> Future[list[str]]:
    """The host's IP addresses, IPv4 first; none if the name does not resolve."""
    answer = Future[list[str]]()

    def ask() -> None:
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            found = []
        hosts = (f"{at[0]}%{at[-1]}" if len(at) == 4 and at[-1] else str(at[0]) for *_, at in found)
        answer.set_result(sorted(dict.fromkeys(hosts), key=lambda ip: ":" in ip))

    answer.set_running_or_notify_cancel()
    threading.Thread(target=ask, daemon=True).start()  # an executor's threads would be joined at exit
    return answer


def bind_address(advertised: str, override: str | None) -> Address:
    """Where to listen: `override` (HOST or HOST:PORT), else loopback if advertised so, else everywhere."""
    host, port = Address.parse(advertised)
    if override:
        if is_ip(override.strip("[]")):
            return Address(override.strip("[]"), port)
        host, port = Address.parse(override if ":" in override else f"{override}:{port}")
    elif not is_loopback(host):
        host = "*"
    return Address(_own_address(host), port)


def _own_address(host: str) -> str:
    if host == "localhost":
        return "127.0.0.1"
    if host == "*" or is_ip(host) or _is_interface(host):
        return host
    try:
        found = look_up(host).result(_BIND_PATIENCE)
    except TimeoutError:
        cause = f"the name did not resolve within {_BIND_PATIENCE:g} s"
    else:
        for ip in found:
            with suppress(OSError), socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET) as trial:
                trial.bind((ip, 0))
                return ip
        cause = f"it stands for {', '.join(found)}, not for this host" if found else "the name does not resolve"
    raise InputError(f"Cannot listen on {host}: {cause}. Give --bind an IP address of this host.")


def _is_interface(name: str) -> bool:
    try:
        socket.if_nametoindex(name)
    except OSError:
        return False
    return True


def is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return host == "localhost" or (is_ip(host) and ipaddress.ip_address(host).is_loopback)


def has_ipv6() -> bool:
    try:
        socket.socket(socket.AF_INET6).close()
    except OSError:
        return False
    return True
