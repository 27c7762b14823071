"""An independent Sparkplug publisher. It needs paho 1, so `sparkplug.py` runs it with packages of its own.

With no arguments it answers each line of JSON with the payload in hex. With a port it is a live edge node there:
each line is an update of its device, and it prints the commands that it receives.
"""

import json
import sys

import pysparkplug as spb


def metric(fields):
    return spb.Metric(**{"timestamp": None, "name": None, **fields, "datatype": spb.DataType[fields["datatype"]]})


def encode():
    for line in sys.stdin:
        kind, timestamp, seq, metrics = json.loads(line)
        metrics = [metric(fields) for fields in metrics]
        if kind == "NDEATH":
            payload = spb.NDeath(timestamp=timestamp, bd_seq_metric=metrics[0])
        elif kind == "DDEATH":
            payload = spb.DDeath(timestamp=timestamp, seq=seq)
        else:
            payload = getattr(spb, kind[:2] + kind[2:].lower())(timestamp=timestamp, seq=seq, metrics=metrics)
        print(payload.encode(include_dtypes=kind.endswith("BIRTH")).hex(), flush=True)


def serve(port):
    def on_command(node, message):
        print(json.dumps({each.name: each.value for each in message.payload.metrics}), flush=True)

    node = spb.EdgeNode("plant", "plc", [], cmd_callback=on_command)
    node.register(spb.Device("mill", [metric(fields) for fields in json.loads(sys.stdin.readline())]))
    node.connect("127.0.0.1", port=port)
    for line in sys.stdin:
        node.update_device("mill", [metric(fields) for fields in json.loads(line)])
    node.disconnect()


if __name__ == "__main__":
    serve(int(sys.argv[1])) if sys.argv[1:] else encode()
