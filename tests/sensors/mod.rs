//! Several sensors and MQTT.
