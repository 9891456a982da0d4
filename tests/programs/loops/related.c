/* Loops that are too long to follow place by place, or whose size is an input. Each `worst_NAME`
   drives NAME down its dearest path, or near it. A comment with a name gives its options. */
#ifdef __clang__
#define BOUNDED __attribute__((noinline, used))
#else
#define BOUNDED __attribute__((noipa))
#endif

int a[1024], b[1024], out[2048];
unsigned char text[1024], packed[2048], ticks;
unsigned head, tail;
float re[256], twiddle[256], cells[1024];
volatile int port;

static void interleave(void) { for (int i = 0; i < 1024; i++) { a[i] = 2 * i; b[i] = 2 * i + 1; } }
static void descend(void) { for (int i = 0; i < 1024; i++) a[i] = -i; }
static void runs_of(int shift) { for (int i = 0; i < 1024; i++) text[i] = i >> shift & 1; }

BOUNDED void long_merge(void)
{
    int i = 0, j = 0, k = 0;
    while (i < 1000 && j < 1000) out[k++] = a[i] <= b[j] ? a[i++] : b[j++];
    while (i < 1000) out[k++] = a[i++];
    while (j < 1000) out[k++] = b[j++];
}
void worst_long_merge(void) { interleave(); long_merge(); }

BOUNDED void merge_of_lengths(const int *x, unsigned char n, const int *y, unsigned char m, int *to)
{
    int i = 0, j = 0;
    while (i < n && j < m) *to++ = x[i] <= y[j] ? x[i++] : y[j++];
    while (i < n) *to++ = x[i++];
    while (j < m) *to++ = y[j++];
}
void worst_merge_of_lengths(void) { interleave(); merge_of_lengths(a, 255, b, 255, out); }

BOUNDED unsigned search_any_length(unsigned n, int key)
{
    unsigned low = 0, high = n;
    while (low < high) {
        unsigned middle = low + (high - low) / 2;
        if (a[middle & 1023] < key) low = middle + 1; else high = middle;
    }
    return low;
}
void worst_search_any_length(void) { interleave(); port = search_any_length(-1, -1); }

BOUNDED int search_table(int key)
{
    int low = 0, high = 999;
    while (low <= high) {
        int middle = low + (high - low) / 2;
        if (a[middle] == key) return middle;
        if (a[middle] < key) low = middle + 1; else high = middle - 1;
    }
    return -1;
}
void worst_search_table(void) { interleave(); for (int key = -1; key < 2000; key++) port = search_table(key); }

/* encode_runs: --range n=0..1000 */
BOUNDED int encode_runs(const unsigned char *from, unsigned n, unsigned char *to)
{
    const unsigned char *end = from + n, *start = to;
    while (from < end) {
        unsigned char same = *from++, count = 1;
        while (from < end && *from == same && count < 255) { from++; count++; }
        *to++ = count;
        *to++ = same;
    }
    return to - start;
}
void worst_encode_runs(void) { for (int n = 0; n < 10; n++) { runs_of(n); encode_runs(text, 1000, packed); } }

/* Only the second read of a byte shows that the inner loop moves on. */
BOUNDED unsigned read_twice(const unsigned char *from, unsigned char *to)
{
    unsigned n = 0;
    for (unsigned i = 0; i < 1000;) {
        unsigned char same = from[i], count = 0;
        while (i < 1000 && from[i] == same && count < 255) { i++; count++; }
        to[n++] = count;
        to[n++] = same;
    }
    return n;
}
void worst_read_twice(void) { for (int n = 0; n < 10; n++) { runs_of(n); read_twice(text, packed); } }

BOUNDED int decode_runs(void)
{
    int n = 0;
    for (int i = 0; i < 64; i += 2)
        for (unsigned char count = text[i]; count-- && n < 256;) packed[n++] = text[i + 1];
    return n;
}
void worst_decode_runs(void) { for (int n = 7; n < 10; n++) { for (int i = 0; i < 64; i++) text[i] = n; decode_runs(); } }

/* The clamp and the test of `n` are apart, and the cursors can wrap. */
BOUNDED void short_runs(short n)
{
    if (n > 24) n = 24;
    for (short i = 0, j; i < n; i = j) {
        for (j = i + 1; j < n && text[j] == text[i];) j++;
        port = j - i;
    }
}
void worst_short_runs(void) { for (int n = 0; n < 6; n++) { runs_of(n); short_runs(24); } }

BOUNDED unsigned long_ring_crc(void)
{
    unsigned crc = 0xffff;
    if (head >= 1000 || tail >= 1000) return 0;
    for (unsigned at = tail; at != head; at = (at + 1) % 1000) {
        crc ^= text[at];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (-(crc & 1) & 0xa001);
    }
    return crc;
}
void worst_long_ring_crc(void) { tail = 9; head = 8; long_ring_crc(); }

BOUNDED void put(int byte) { port = byte; }
BOUNDED void send_bytes(const unsigned char *from, unsigned char n)
{
    while (n--) {
        if (*from == 0x7e) put(0x7d);
        put(*from++);
    }
}
void worst_send_bytes(void) { for (int i = 0; i < 255; i++) text[i] = 0x7e; send_bytes(text, 255); }

BOUNDED void sort_clamped(unsigned n)
{
    if (n > 60) n = 60;
    for (int i = 0, swapped = 1; i + 1 < (int)n && swapped; i++) {
        swapped = 0;
        for (int j = 0; j < (int)n - 1 - i; j++)
            if (a[j] > a[j + 1]) { int larger = a[j]; a[j] = a[j + 1]; a[j + 1] = larger; swapped = 1; }
    }
}
void worst_sort_clamped(void) { descend(); sort_clamped(60); }

BOUNDED void long_sort(void)
{
    for (unsigned short i = 1; i < 1024; i++) {
        int key = a[i];
        unsigned short j = i;
        for (; j && a[j - 1] > key; j--) a[j] = a[j - 1];
        a[j] = key;
    }
}
void worst_long_sort(void) { descend(); long_sort(); }

struct square { unsigned short n; float *cells; };
BOUNDED void solve(const struct square *m, float *x)
{
    if (m->n > 32) return;
    for (int i = m->n - 1; i >= 0; i--) {
        for (int j = i + 1; j < m->n; j++) x[i] -= m->cells[i * m->n + j] * x[j];
        x[i] /= m->cells[i * m->n + i];
    }
}
void worst_solve(void) { struct square m = { 32, cells }; solve(&m, re); }

BOUNDED void fft_of_size(unsigned n)
{
    if (n < 2 || n > 256 || (n & (n - 1))) return;
    for (unsigned i = 1, j = 0; i < n; i++) {
        unsigned bit = n >> 1;
        for (; j & bit; bit >>= 1) j ^= bit;
        j ^= bit;
        if (i < j) { float first = re[i]; re[i] = re[j]; re[j] = first; }
    }
    for (unsigned span = 2; span <= n; span *= 2)
        for (unsigned start = 0; start < n; start += span)
            for (unsigned k = 0; k < span / 2; k++) {
                float turned = re[start + k + span / 2] * twiddle[k * (n / span)];
                re[start + k + span / 2] = re[start + k] - turned;
                re[start + k] += turned;
            }
}
void worst_fft_of_size(void) { fft_of_size(256); }

/* The sizes of two matrices are in static descriptors, and those of the third in the caller's. */
typedef struct { unsigned short rows, cols; float *data; } matrix;
typedef struct { float p[81]; matrix pm; } filter;
static float model_cells[81], product_cells[81];
static matrix model = { 9, 9, model_cells }, product = { 9, 9, product_cells };
BOUNDED void multiply(const matrix *x, const matrix *y, matrix *to)
{
    for (unsigned r = 0; r < x->rows; r++)
        for (unsigned k = 0; k < y->cols; k++) {
            float sum = 0;
            for (unsigned i = 0; i < x->cols; i++) sum += x->data[r * x->cols + i] * y->data[i * y->cols + k];
            to->data[r * y->cols + k] = sum;
        }
}
/* predict: --globals initial --range s->pm.cols=0..9 */
BOUNDED void predict(filter *s) { multiply(&model, &s->pm, &product); multiply(&product, &model, &s->pm); }
void worst_predict(void) { static filter s = { .pm = { 9, 9, s.p } }; predict(&s); }

BOUNDED void flush(void) { for (int k = 0; k < 30; k++) port = k; }
BOUNDED void count_down(void)
{
    for (int i = 0; i < 512; i++) {
        if (ticks == 0) { ticks = 16; flush(); }
        ticks--;
    }
}
void worst_count_down(void) { count_down(); }
