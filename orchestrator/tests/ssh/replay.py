"""Records the UDP that an interface receives, or sends it again: whole, cut short and scrambled."""

import pickle
import random
import socket
import struct
import sys
from pathlib import Path

FRAMES = 300
HEADERS = 28

mode, interface, path, *target = sys.argv[1:]
if mode == "record":
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x0800))
    tap.bind((interface, 0))
    tap.settimeout(60)
    packets = []
    while len(packets) < FRAMES:
        packet = tap.recv(65536)
        if packet[9] == socket.IPPROTO_UDP:
            packets.append(packet)
    Path(path).write_bytes(pickle.dumps(packets))
else:
    # The kernel fills in the IP length and checksum. The source address and port stay.
    raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    address, port = target[0].split(":")
    chance = random.Random(1)
    for index, packet in enumerate(pickle.loads(Path(path).read_bytes())):
        payload = packet[HEADERS:]
        cut = payload[: chance.randrange(len(payload))]
        payload = [payload, cut, chance.randbytes(len(payload))][index % 3]
        udp = packet[20:22] + struct.pack("!HHH", int(port), 8 + len(payload), 0)
        raw.sendto(packet[:20] + udp + payload, (address, 0))
