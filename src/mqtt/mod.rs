//! Sensors and consumers over MQTT.
