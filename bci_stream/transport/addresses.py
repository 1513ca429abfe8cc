"""ZeroMQ addresses: which are local, how to reach them, and binding with a clear error."""

import errno
import ipaddress
import socket as sockets
import stat
from pathlib import Path

import zmq

from bci_stream.errors import BciStreamError


def _host_and_port(address: str) -> tuple[str, str]:
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return host.strip("[]"), port


def is_loopback(place: str) -> bool:
    """Whether a host, or a ZeroMQ address, can be reached from this machine only."""
    if place.startswith(("ipc://", "inproc://")):
        return True
    host = _host_and_port(place)[0] if place.startswith("tcp://") else place.strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def connectable(address: str) -> str:
    """The address by which this machine reaches a socket that is bound to `address`."""
    host, port = _host_and_port(address)
    return f"tcp://127.0.0.1:{port}" if address.startswith("tcp://") and host in ("*", "0.0.0.0", "::") else address


def requests_address(publish: str) -> str:
    """Where a service that publishes on `publish` takes requests by default: the next port."""
    if not publish.startswith("tcp://"):
        return f"{publish}-requests"
    start, _, port = connectable(publish).rpartition(":")
    if not port.isdecimal():
        raise _unusable(publish, "it has no port")
    return f"{start}:{int(port) + 1}"


def bind(socket: zmq.Socket[bytes], address: str, setting: str) -> None:
    _check(address)
    is_path = address.startswith("ipc://")
    try:
        socket.ipv6 = "[" in address
        if is_path and _is_taken(Path(address.removeprefix("ipc://"))):
            raise zmq.ZMQError(errno.EADDRINUSE)
        socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close(0)
        if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
            what, example = ("path", "ipc://PATH") if is_path else ("port", "tcp://127.0.0.1:PORT")
            raise BciStreamError(
                f"{address} is already in use, perhaps by another bci-stream. Stop that program, or choose another "
                f"{what} with --set {setting}={example}."
            ) from error
        raise _unusable(address, error.strerror) from error


def _is_taken(path: Path) -> bool:
    """ZeroMQ deletes whatever is at an ipc path. That is right only for a socket that a dead program has left."""
    try:
        if not stat.S_ISSOCK(path.stat().st_mode):
            return True
        with sockets.socket(sockets.AF_UNIX) as probe:
            probe.settimeout(1)
            probe.connect(str(path))
    except (PermissionError, TimeoutError, BlockingIOError):
        return True
    except (OSError, ValueError):
        return False
    return True


def connect(socket: zmq.Socket[bytes], address: str) -> None:
    try:
        _check(address)
        socket.ipv6 = "[" in address
        socket.connect(connectable(address))
    except (zmq.ZMQError, BciStreamError) as error:
        socket.close(0)
        raise _unusable(address, error.strerror) if isinstance(error, zmq.ZMQError) else error from None


def _check(address: str) -> None:
    port = _host_and_port(address)[1]
    if address.startswith("tcp://") and not (port.isdecimal() and 0 < int(port) < 65536):
        raise _unusable(address, "its port must be from 1 to 65535")  # ZeroMQ would wrap a larger one around


def _unusable(address: str, cause: str) -> BciStreamError:
    return BciStreamError(f"Cannot use the address {address!r}: {cause}. Expected one such as tcp://127.0.0.1:5556.")
