/* The `socket` module of the emulated board. Like lwIP's it is C, takes no heap for buffers, and
   blocks where that does: in a name look-up, and in a send that finds no memory. radio.py is the
   other end. */
#include <string.h>

#include "py/mperrno.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stream.h"

enum { OPEN, CONNECT, SEND, RECEIVE, POLL, CLOSE, LOOK_UP, WIFI }; /* as in radio.py */
enum { SOCK_STREAM = 1, SOCK_DGRAM = 2, AF_INET = 2, NO_ANSWER = -2 };

/* The emulator carries this out in the firmware's place. A fault is a negative errno. */
__attribute__((noipa)) int radio_call(int operation, int number, const void *data, int size) {
    return -MP_ENODEV;
}

typedef struct {
    mp_obj_base_t base;
    int number;
    int timeout_ms; /* negative: for ever */
} socket_t;

static int checked(int result) {
    if (result < 0) mp_raise_OSError(-result);
    return result;
}

static int patiently(socket_t *self, int operation, const void *data, int size) {
    mp_uint_t began = mp_hal_ticks_ms();
    for (int tries = 0;;) {
        int result = radio_call(operation, self->number, data, size);
        if (result == -MP_ENOMEM && ++tries < 200) {
            mp_hal_delay_ms(50); /* also on a socket that should not block */
        } else if (result != -MP_EAGAIN || !self->timeout_ms) {
            return result;
        } else if (mp_hal_ticks_ms() - began > (mp_uint_t)self->timeout_ms) {
            return -MP_ETIMEDOUT;
        } else {
            mp_event_wait_ms(10);
        }
    }
}

static mp_uint_t as_stream(int result, int *error) {
    if (result >= 0) return result;
    *error = -result;
    return MP_STREAM_ERROR;
}

static mp_uint_t socket_read(mp_obj_t self, void *data, mp_uint_t size, int *error) {
    return as_stream(patiently(MP_OBJ_TO_PTR(self), RECEIVE, data, size), error);
}

static mp_uint_t socket_write(mp_obj_t self, const void *data, mp_uint_t size, int *error) {
    return as_stream(patiently(MP_OBJ_TO_PTR(self), SEND, data, size), error);
}

static mp_uint_t socket_ioctl(mp_obj_t self_in, mp_uint_t request, uintptr_t flags, int *error) {
    socket_t *self = MP_OBJ_TO_PTR(self_in);
    if (request == MP_STREAM_POLL) return radio_call(POLL, self->number, NULL, flags);
    if (request == MP_STREAM_CLOSE) return radio_call(CLOSE, self->number, NULL, 0);
    return as_stream(-MP_EINVAL, error);
}

static mp_obj_t socket_new(const mp_obj_type_t *type, size_t count, size_t _, const mp_obj_t *args) {
    int number = checked(radio_call(OPEN, count > 1 ? mp_obj_get_int(args[1]) : SOCK_STREAM, NULL, 0));
    socket_t *self = mp_obj_malloc_with_finaliser(socket_t, type);
    self->number = number;
    self->timeout_ms = -1;
    return MP_OBJ_FROM_PTR(self);
}

static mp_obj_t socket_connect(mp_obj_t self_in, mp_obj_t address) {
    socket_t *self = MP_OBJ_TO_PTR(self_in);
    mp_obj_t *parts;
    mp_obj_get_array_fixed_n(address, 2, &parts);
    int result = radio_call(CONNECT, self->number, mp_obj_str_get_str(parts[0]), mp_obj_get_int(parts[1]));
    if (result == -MP_EINPROGRESS && self->timeout_ms) result = patiently(self, SEND, NULL, 0);
    checked(result);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_2(socket_connect_obj, socket_connect);

static mp_obj_t socket_send(mp_obj_t self, mp_obj_t data) {
    mp_buffer_info_t buffer;
    mp_get_buffer_raise(data, &buffer, MP_BUFFER_READ);
    return MP_OBJ_NEW_SMALL_INT(checked(patiently(MP_OBJ_TO_PTR(self), SEND, buffer.buf, buffer.len)));
}
static MP_DEFINE_CONST_FUN_OBJ_2(socket_send_obj, socket_send);

static mp_obj_t socket_recv(mp_obj_t self, mp_obj_t limit) {
    vstr_t data;
    vstr_init_len(&data, mp_obj_get_int(limit));
    data.len = checked(patiently(MP_OBJ_TO_PTR(self), RECEIVE, data.buf, data.len));
    return mp_obj_new_bytes_from_vstr(&data);
}
static MP_DEFINE_CONST_FUN_OBJ_2(socket_recv_obj, socket_recv);

static mp_obj_t socket_settimeout(mp_obj_t self_in, mp_obj_t seconds) {
    socket_t *self = MP_OBJ_TO_PTR(self_in);
    self->timeout_ms = seconds == mp_const_none ? -1 : 1000 * mp_obj_get_float(seconds);
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_2(socket_settimeout_obj, socket_settimeout);

static mp_obj_t socket_setblocking(mp_obj_t self, mp_obj_t blocks) {
    return socket_settimeout(self, mp_obj_is_true(blocks) ? mp_const_none : MP_OBJ_NEW_SMALL_INT(0));
}
static MP_DEFINE_CONST_FUN_OBJ_2(socket_setblocking_obj, socket_setblocking);

static const mp_rom_map_elem_t socket_methods_table[] = {
    {MP_ROM_QSTR(MP_QSTR___del__), MP_ROM_PTR(&mp_stream_close_obj)},
    {MP_ROM_QSTR(MP_QSTR_close), MP_ROM_PTR(&mp_stream_close_obj)},
    {MP_ROM_QSTR(MP_QSTR_read), MP_ROM_PTR(&mp_stream_read_obj)},
    {MP_ROM_QSTR(MP_QSTR_write), MP_ROM_PTR(&mp_stream_write_obj)},
    {MP_ROM_QSTR(MP_QSTR_connect), MP_ROM_PTR(&socket_connect_obj)},
    {MP_ROM_QSTR(MP_QSTR_send), MP_ROM_PTR(&socket_send_obj)},
    {MP_ROM_QSTR(MP_QSTR_recv), MP_ROM_PTR(&socket_recv_obj)},
    {MP_ROM_QSTR(MP_QSTR_settimeout), MP_ROM_PTR(&socket_settimeout_obj)},
    {MP_ROM_QSTR(MP_QSTR_setblocking), MP_ROM_PTR(&socket_setblocking_obj)},
};
static MP_DEFINE_CONST_DICT(socket_methods, socket_methods_table);
static const mp_stream_p_t socket_stream = {.read = socket_read, .write = socket_write, .ioctl = socket_ioctl};
static MP_DEFINE_CONST_OBJ_TYPE(socket_type, MP_QSTR_socket, MP_TYPE_FLAG_NONE,
    make_new, socket_new, protocol, &socket_stream, locals_dict, &socket_methods);

static mp_obj_t getaddrinfo(size_t count, const mp_obj_t *args) {
    char text[256] = {0};
    strncpy(text, mp_obj_str_get_str(args[0]), sizeof text - 1);
    mp_uint_t began = mp_hal_ticks_ms();
    int length;
    while ((length = radio_call(LOOK_UP, mp_hal_ticks_ms() - began, text, 0)) == -MP_EAGAIN) {
        mp_event_wait_ms(10);
    }
    if (length < 0) mp_raise_OSError(NO_ANSWER);
    mp_obj_t address[] = {mp_obj_new_str(text, length), args[1]};
    mp_obj_t row[] = {MP_OBJ_NEW_SMALL_INT(AF_INET), MP_OBJ_NEW_SMALL_INT(SOCK_STREAM), MP_OBJ_NEW_SMALL_INT(0),
        MP_OBJ_NEW_QSTR(MP_QSTR_), mp_obj_new_tuple(2, address)};
    mp_obj_t found = mp_obj_new_tuple(5, row);
    return mp_obj_new_list(1, &found);
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(getaddrinfo_obj, 2, 6, getaddrinfo);

/* For the `network` module: joins with a name and password, leaves with none, or only asks. */
static mp_obj_t wifi(size_t count, const mp_obj_t *args) {
    return MP_OBJ_NEW_SMALL_INT(radio_call(WIFI, count, count ? mp_obj_str_get_str(args[0]) : NULL, 0));
}
static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(wifi_obj, 0, 1, wifi);

static const mp_rom_map_elem_t module_table[] = {
    {MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(MP_QSTR_socket)},
    {MP_ROM_QSTR(MP_QSTR_socket), MP_ROM_PTR(&socket_type)},
    {MP_ROM_QSTR(MP_QSTR_getaddrinfo), MP_ROM_PTR(&getaddrinfo_obj)},
    {MP_ROM_QSTR(MP_QSTR_wifi), MP_ROM_PTR(&wifi_obj)},
    {MP_ROM_QSTR(MP_QSTR_AF_INET), MP_ROM_INT(AF_INET)},
    {MP_ROM_QSTR(MP_QSTR_SOCK_STREAM), MP_ROM_INT(SOCK_STREAM)},
    {MP_ROM_QSTR(MP_QSTR_SOCK_DGRAM), MP_ROM_INT(SOCK_DGRAM)},
};
static MP_DEFINE_CONST_DICT(module_globals, module_table);
const mp_obj_module_t radio_module = {.base = {&mp_type_module}, .globals = (mp_obj_dict_t *)&module_globals};
MP_REGISTER_EXTENSIBLE_MODULE(MP_QSTR_socket, radio_module);
