"""MQTT: status and streams going out, and several nodes that act as one service."""
