// A Pico with a Pico W's file system and its tls module. radio.c stands in for its radio.
#define MICROPY_HW_BOARD_NAME "Emulated Pico"
#define MICROPY_HW_FLASH_STORAGE_BYTES (848 * 1024)
#define MICROPY_PY_SSL (1)
