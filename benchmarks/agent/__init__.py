"""The agent beside a bare paho script and a Node-RED flow that do the same job, on one Mosquitto in one run."""
