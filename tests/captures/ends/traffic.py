"""TCP and UDP both ways, over IPv4 and IPv6, for the router test."""

import socket
import sys
import time

SERVERS = [(socket.AF_INET, "10.2.0.2"), (socket.AF_INET6, "fd00:2::2")]
BYTES = 2_000_000


def receive(stream):
    left = BYTES
    while left > 0:
        data = stream.recv(left)
        assert data
        left -= len(data)


def serve():
    socket.setdefaulttimeout(120)
    listener = socket.create_server(
        ("::", 5001), family=socket.AF_INET6, dualstack_ipv6=True
    )
    echo = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    echo.bind(("::", 5004))
    for _ in SERVERS:
        with listener.accept()[0] as stream:
            receive(stream)
            for _ in range(60):
                data, sender = echo.recvfrom(2000)
                echo.sendto(data, sender)
            stream.sendall(bytes(BYTES))


def connect(address):
    for _ in range(100):
        try:
            return socket.create_connection((address, 5001), timeout=120)
        except ConnectionRefusedError:
            time.sleep(0.1)
    raise TimeoutError(address)


def talk():
    for family, address in SERVERS:
        with (
            connect(address) as stream,
            socket.socket(family, socket.SOCK_DGRAM) as udp,
        ):
            stream.sendall(bytes(BYTES))
            # All alike, so that over IPv6 nothing tells one from the next.
            for _ in range(80):
                udp.sendto(b"again", (address, 5004))
                time.sleep(0.002)
            receive(stream)


def finish():
    time.sleep(0.5)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.sendto(b"the last packet", (SERVERS[0][1], 9))


{"serve": serve, "talk": talk, "finish": finish}[sys.argv[1]]()
