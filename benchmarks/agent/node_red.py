"""A Node-RED flow that does what `paho_script` does. It runs at its leanest: no editor, and only the nodes it needs."""

import json
import subprocess

from benchmarks.tables import ROOT

VERSION = "4.1.18"
HOME = ROOT / ".tools" / "node-red"

# Node.js leaves Nagle's algorithm on, which would add tens of milliseconds to the flow's answers.
SETTINGS = """
const net = require("net"), connect = net.createConnection;
net.createConnection = (...options) => connect(...options).setNoDelay(true);
module.exports = {
    uiHost: "127.0.0.1", httpAdminRoot: false, httpNodeRoot: false, flowFile: "flows.json", credentialSecret: false,
    telemetry: { enabled: false }, logging: { console: { level: "warn" } },
    nodesIncludes: ["10-function.js", "10-mqtt.js"],
    functionGlobalContext: { ort: require(ORT), Float64Array, job: JOB },
};
"""
ON_START = """
const ort = global.get("ort"), job = global.get("job");
const session = await ort.InferenceSession.create(job.graph, { intraOpNumThreads: 1 });
context.set("state", { ort, job, session, buffers: new Map(), Floats: global.get("Float64Array") });
"""
ON_MESSAGE = """
const { ort, job, session, buffers, Floats } = context.get("state");
const blank = () => new Array(job.points).fill(NaN);
if (msg.topic.startsWith("sensors/")) {
    let buffer = buffers.get(msg.topic);
    if (!buffer) buffers.set(msg.topic, buffer = blank());
    buffer.shift();
    buffer.push(msg.payload.value);
    return null;
}
const asset = msg.topic.split("/")[1];
const values = Floats.from(job.selected.flatMap(name => buffers.get(`sensors/${asset}/${name}`) || blank()));
const windows = new ort.Tensor("float64", values, [1, job.selected.length, job.points]);
const { label, probabilities } = await session.run({ windows }, ["label", "probabilities"]);
const result = { event_id: msg.payload.id, cluster: Number(label.data[0]), probabilities: [...probabilities.data] };
return { topic: `results/${asset}`, payload: result };
"""


def install():
    if not (HOME / "node_modules" / "node-red").is_dir():
        HOME.mkdir(parents=True, exist_ok=True)
        packages = [f"node-red@{VERSION}", "onnxruntime-node"]
        subprocess.run(["npm", "install", "--ignore-scripts", "--no-audit", "--prefix", HOME, *packages], check=True)


def command(folder, port, job):
    runtime = json.dumps(str(HOME / "node_modules" / "onnxruntime-node"))
    (folder / "settings.js").write_text(SETTINGS.replace("ORT", runtime).replace("JOB", json.dumps(job)))
    mqtt = {"z": "flow", "broker": "broker", "qos": "1"}
    reader = {**mqtt, "type": "mqtt in", "datatype": "json", "wires": [["job"]]}
    function = {"z": "flow", "type": "function", "func": ON_MESSAGE, "initialize": ON_START, "outputs": 1}
    flow = [
        {"id": "flow", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": port, "protocolVersion": 4},
        {"id": "sensors", **reader, "topic": "sensors/+/+"},
        {"id": "events", **reader, "topic": "events/+"},
        {"id": "job", **function, "wires": [["results"]]},
        {"id": "results", **mqtt, "type": "mqtt out", "wires": []},
    ]
    (folder / "flows.json").write_text(json.dumps(flow))
    return ["node", HOME / "node_modules" / "node-red" / "red.js", "--userDir", folder, "--no-telemetry"]
