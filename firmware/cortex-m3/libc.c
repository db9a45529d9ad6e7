/* As much of a C library as a firmware usually needs, for zig, which has none for a bare core. zig itself brings
 * memcpy and its kin, and some functions of math.h. A firmware's own definition replaces any of these.
 */
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#define WEAK __attribute__((weak))

/* cellrig does these four in their place. */
WEAK int _write(int file, const char *text, int length) { return (void)file, (void)text, length; }
WEAK void abort(void) { __builtin_trap(); }
WEAK void exit(int status) { (void)status, __builtin_trap(); }
WEAK void __assert_fail(void) { __builtin_trap(); }

/* For C++ without a heap, in which nothing is ever destroyed. The last two are operator delete. */
WEAK int __cxa_atexit(void) { return 0; }
WEAK void __cxa_pure_virtual(void) { abort(); }
WEAK void _ZdlPv(void) {}
WEAK void _ZdlPvj(void) {}

WEAK int abs(int value) { return value < 0 ? -value : value; }
WEAK long labs(long value) { return value < 0 ? -value : value; }
WEAK long long llabs(long long value) { return value < 0 ? -value : value; }

WEAK size_t strlen(const char *text)
{
    size_t length = 0;
    while (text[length]) length++;
    return length;
}

WEAK int strncmp(const char *one, const char *other, size_t most)
{
    for (; most && *one && *one == *other; most--) one++, other++;
    return most ? (unsigned char)*one - (unsigned char)*other : 0;
}

WEAK int strcmp(const char *one, const char *other) { return strncmp(one, other, SIZE_MAX); }

WEAK char *strncpy(char *to, const char *from, size_t length)
{
    for (size_t at = 0; at < length; at++) to[at] = *from ? *from++ : 0;
    return to;
}

WEAK char *strcpy(char *to, const char *from) { return strncpy(to, from, strlen(from) + 1); }

/* Text goes to a buffer, or else out. */
typedef struct {
    int to_buffer;
    char *buffer;
    size_t room, length;
} sink;

static void put(sink *out, const char *text, int length)
{
    if (!out->to_buffer && length > 0) _write(1, text, length);
    for (int at = 0; at < length; at++, out->length++)
        if (out->length + 1 < out->room) out->buffer[out->length] = text[at];
}

static void pad(sink *out, const char *with, int count)
{
    while (count-- > 0) put(out, with, 1);
}

/* Writes backwards from `end`, and gives the start. */
static char *digits(char *end, uint64_t value, char form, int fewest)
{
    unsigned base = form == 'x' || form == 'X' || form == 'p' ? 16 : form == 'o' ? 8 : 10;
    for (; value || fewest > 0; value /= base, fewest--)
        *--end = (form == 'X' ? "0123456789ABCDEF" : "0123456789abcdef")[value % base];
    return end;
}

static char *decimals(char *end, double size, int places)
{
    if (!(size < 1e19)) return strncpy(end - 3, size == size ? "inf" : "nan", 3);
    uint64_t scale = 1, whole = (uint64_t)size;
    for (int place = 0; place < places; place++) scale *= 10;
    uint64_t part = (uint64_t)((size - (double)whole) * (double)scale + 0.5);
    end = digits(end, part % scale, 'u', places);
    if (places) *--end = '.';
    return digits(end, whole + part / scale, 'u', 1);
}

static int number(const char **form, va_list *values)
{
    int value = 0;
    if (**form == '*') return ++*form, va_arg(*values, int);
    while (**form >= '0' && **form <= '9') value = 10 * value + *(*form)++ - '0';
    return value;
}

/* One conversion, from behind its %. %e and %g are written as %f. Gives what follows it. */
static const char *convert(sink *out, const char *form, va_list *values)
{
    char room[40], *end = room + sizeof room, *text = end, sign = 0;
    int left = 0, zeros = 0, places = -1, longs = 0, shorts = 0;
    for (;; form++) {
        if (*form == '-') left = 1;
        else if (*form == '0') zeros = 1;
        else if (*form == '+' || *form == ' ') sign = *form;
        else if (*form != '#') break;
    }
    int width = number(&form, values);
    if (*form == '.') form++, places = number(&form, values);
    for (; *form == 'l' || *form == 'h' || *form == 'z' || *form == 't' || *form == 'j'; form++)
        longs += *form == 'j' ? 2 : *form == 'l', shorts += *form == 'h';
    char kind = *form, lower = (char)(kind | 0x20);
    int few_places = places > 18 ? 18 : places;
    if (kind == 's') {
        for (end = text = va_arg(*values, char *); end - text != places && *end;) end++;
    } else if (kind == 'c' || kind == '%') {
        *--text = kind == 'c' ? (char)va_arg(*values, int) : '%';
    } else if (lower == 'f' || lower == 'e' || lower == 'g') {
        double value = va_arg(*values, double);
        if (value < 0) sign = '-', value = -value;
        text = decimals(end, value, places < 0 ? 6 : few_places);
    } else if (kind) {
        uint64_t value = longs > 1 ? va_arg(*values, uint64_t) : va_arg(*values, unsigned);
        uint64_t mask = longs > 1 ? UINT64_MAX : shorts > 1 ? 0xFF : shorts ? 0xFFFF : UINT32_MAX;
        if ((kind == 'd' || kind == 'i') && (value & mask) > mask / 2) sign = '-', value = -value;
        text = digits(end, value & mask, kind, places < 0 ? 1 : few_places);
    }
    int missing = width - (int)(end - text) - !!sign;
    if (!left && !zeros) pad(out, " ", missing);
    put(out, &sign, !!sign);
    if (!left && zeros) pad(out, "0", missing);
    put(out, text, (int)(end - text));
    if (left) pad(out, " ", missing);
    return form + !!kind;
}

static int format(sink out, const char *form, va_list values)
{
    while (*form) {
        int plain = 0;
        while (form[plain] && form[plain] != '%') plain++;
        put(&out, form, plain);
        form = form[plain] ? convert(&out, form + plain + 1, &values) : form + plain;
    }
    if (out.room) out.buffer[out.length < out.room ? out.length : out.room - 1] = 0;
    return (int)out.length;
}

#define FORMAT(to)                          \
    va_list values;                         \
    va_start(values, form);                 \
    int length = format(to, form, values);  \
    va_end(values);                         \
    return length
#define OUT ((sink){0, NULL, 0, 0})
#define INTO(buffer, room) ((sink){1, buffer, room, 0})

WEAK void *const stdout = NULL;
WEAK void *const stderr = NULL;
WEAK int printf(const char *form, ...) { FORMAT(OUT); }
WEAK int fprintf(void *file, const char *form, ...) { (void)file; FORMAT(OUT); }
WEAK int sprintf(char *to, const char *form, ...) { FORMAT(INTO(to, SIZE_MAX)); }
WEAK int snprintf(char *to, size_t room, const char *form, ...) { FORMAT(INTO(to, room)); }
WEAK int vprintf(const char *form, va_list values) { return format(OUT, form, values); }
WEAK int vfprintf(void *file, const char *form, va_list values) { return (void)file, format(OUT, form, values); }
WEAK int vsnprintf(char *to, size_t room, const char *form, va_list values) { return format(INTO(to, room), form, values); }
WEAK int fputs(const char *text, void *file) { return (void)file, _write(1, text, (int)strlen(text)); }
WEAK size_t fwrite(const void *items, size_t size, size_t count, void *file) { return (void)file, _write(1, items, (int)(size * count)), count; }
WEAK int putchar(int letter) { return _write(1, &(char){(char)letter}, 1), letter; }
WEAK int puts(const char *text) { return fputs(text, stdout), putchar('\n'); }
WEAK int fflush(void *file) { return (void)file, 0; }
