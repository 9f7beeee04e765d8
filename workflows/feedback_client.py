"""Show a region's percent change as a bar, from ``rtstats stream --send udp://127.0.0.1:PORT``.

Usage: python feedback_client.py PORT
"""

import json
import socket
import sys

port = int(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
    listener.bind(("127.0.0.1", port))
    print(f"Listening on port {listener.getsockname()[1]}", flush=True)
    while (message := json.loads(listener.recv(65535)))["type"] == "frame":
        for name, region in message["regions"].items():
            percent = region["percent"] or 0.0  # null until there is a baseline
            bar = "#" * min(max(round(10 * percent), 0), 40)
            print(f"{message['volume']:4d} {name} {percent:+6.2f}% {bar}", flush=True)
