"""The port for MicroPython boards: Pico W, Pico 2 W and ESP32."""
