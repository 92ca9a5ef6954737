"""The port for MicroPython boards: Pico W, Pico 2 W and ESP32."""

# What a TLS connection takes of a Pico W's heap.
TLS_BYTES = 23552
