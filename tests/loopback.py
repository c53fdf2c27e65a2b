"""Run a script in a network namespace that has only loopback: ISOLATE python loopback.py SCRIPT"""

import fcntl
import os
import runpy
import socket
import struct
import sys

ISOLATE = ["unshare", "--map-root-user", "--net", "--pid", "--kill-child", "--mount-proc"]
SET_INTERFACE_FLAGS, UP = 0x8914, 1

if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with socket.socket() as control:
        fcntl.ioctl(control, SET_INTERFACE_FLAGS, struct.pack("16sH14x", b"lo", UP))
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
