"""The least that does the agent's job: keep each sensor's last values, and score them at an event. Nothing is stored.

With no model it is a bare echo, which reads the same messages and answers each event at once.
"""

import json
import os
import socket
import sys
from collections import defaultdict, deque

from paho.mqtt import client as paho

os.environ["ORT_DISABLE_TELEMETRY"] = "1"


def echo(client, _data, message):
    if message.topic.startswith("events/"):
        client.publish("results/mill", message.payload.replace(b'"id"', b'"event_id"'), qos=1)


def classifier(graph, selected, points):
    import numpy as np
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph, options)
    buffers = defaultdict(lambda: deque([float("nan")] * points, maxlen=points))

    def on_message(client, _data, message):
        kind, asset, *sensor = message.topic.split("/")
        body = json.loads(message.payload)
        if kind == "sensors":
            buffers[asset, sensor[0]].append(body["value"])
            return
        windows = np.array([[buffers[asset, name] for name in selected]])
        label, probabilities = session.run(["label", "probabilities"], {"windows": windows})
        result = {"event_id": body["id"], "cluster": int(label[0]), "probabilities": probabilities[0].tolist()}
        client.publish(f"results/{asset}", json.dumps(result), qos=1)

    return on_message


def main(port, job=None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = classifier(**json.loads(job)) if job else echo
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([("sensors/+/+", 1), ("events/+", 1)])
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
