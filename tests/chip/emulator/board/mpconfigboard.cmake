set(PICO_BOARD "pico")
set(MICROPY_FROZEN_MANIFEST ${MICROPY_BOARD_DIR}/manifest.py)
# Sets aside the RAM that a Pico W's radio and lwIP take, which leaves its 205,440-byte GC heap.
set(MICROPY_C_HEAP_SIZE 40480)
set(USER_C_MODULES ${MICROPY_BOARD_DIR}/radio.cmake)
