/* Loops whose iterations differ. Each `worst_NAME` drives NAME down its dearest path, or near it. */
#define BOUNDED __attribute__((noipa))
#define N 96

int a[300], b[300], out[600], samples[2048], mode;
float matrix[24][24], solution[24], re[128], im[128], twiddle[128];
unsigned char text[400], ring[256], head, tail, size;
volatile int port;

BOUNDED void insertion_sort(void)
{
    for (int i = 1; i < N; i++) {
        int key = a[i], j = i - 1;
        for (; j >= 0 && a[j] > key; j--) a[j + 1] = a[j];
        a[j + 1] = key;
    }
}
void worst_insertion_sort(void) { for (int i = 0; i < N; i++) a[i] = -i; insertion_sort(); }

BOUNDED void bubble_sort(void)
{
    for (int end = N - 1, swapped = 1; end > 0 && swapped; end--) {
        swapped = 0;
        for (int i = 0; i < end; i++)
            if (a[i] > a[i + 1]) { int larger = a[i]; a[i] = a[i + 1]; a[i + 1] = larger; swapped = 1; }
    }
}
void worst_bubble_sort(void) { for (int i = 0; i < N; i++) a[i] = -i; bubble_sort(); }

BOUNDED void triangular_solve(void)
{
    for (int row = 23; row >= 0; row--) {
        float sum = solution[row];
        for (int k = row + 1; k < 24; k++) sum -= matrix[row][k] * solution[k];
        solution[row] = sum / matrix[row][row];
    }
}
void worst_triangular_solve(void) { triangular_solve(); }

BOUNDED void fft(void)
{
    for (int i = 1, j = 0; i < 128; i++) {
        int bit = 64;
        for (; j & bit; bit >>= 1) j ^= bit;
        j |= bit;
        if (i < j) { float r = re[i], m = im[i]; re[i] = re[j]; im[i] = im[j]; re[j] = r; im[j] = m; }
    }
    for (int half = 1; half < 128; half *= 2)
        for (int start = 0; start < 128; start += 2 * half)
            for (int k = start; k < start + half; k++) {
                float w = twiddle[(k - start) * 64 / half], r = re[k + half] * w, m = im[k + half] * w;
                re[k + half] = re[k] - r; im[k + half] = im[k] - m; re[k] += r; im[k] += m;
            }
}
void worst_fft(void) { fft(); }

BOUNDED void merge(void)
{
    int i = 0, j = 0, k = 0;
    while (i < 100 && j < 100) out[k++] = a[i] <= b[j] ? a[i++] : b[j++];
    while (i < 100) out[k++] = a[i++];
    while (j < 100) out[k++] = b[j++];
}
void worst_merge(void) { for (int i = 0; i < 100; i++) { a[i] = 2 * i; b[i] = 2 * i + 1; } merge(); }

BOUNDED int binary_search(int key)
{
    int low = 0, high = 299;
    while (low <= high) {
        int middle = low + (high - low) / 2;
        if (a[middle] == key) return middle;
        if (a[middle] < key) low = middle + 1; else high = middle - 1;
    }
    return -1;
}
void worst_binary_search(void)
{
    for (int i = 0; i < 300; i++) a[i] = 2 * i;
    for (int key = -1; key < 600; key++) binary_search(key);
}

BOUNDED void run_lengths(void)
{
    for (int i = 0, n = 0; i < 200;) {
        int start = i;
        while (i < 200 && text[i] == text[start]) i++;
        out[n++] = i - start;
        i += i == start;
    }
}
void worst_run_lengths(void) { for (int i = 0; i < 200; i++) text[i] = i; run_lengths(); }

BOUNDED unsigned ring_crc(void)
{
    unsigned crc = 0xffff;
    for (unsigned char at = tail; at != head; at++) {
        crc ^= ring[at];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (-(crc & 1) & 0xa001);
    }
    return crc;
}
void worst_ring_crc(void) { tail = 9; head = 8; ring_crc(); }

BOUNDED void rare_work(void)
{
    for (int i = 0; i < 2048; i++) {
        port = samples[i];
        if ((i & 63) == 0)
            for (int k = 0; k < 40; k++) port = samples[i + k];
    }
}
void worst_rare_work(void) { rare_work(); }

BOUNDED void triangle(void)
{
    for (int i = 0; i < 100; i++)
        for (int j = 0; j < i; j++)
            if (samples[i] == samples[j]) port = j;
}
void worst_triangle(void) { triangle(); }

BOUNDED void two_cursors(void)
{
    int w = 0, p = 0;
    while (w < 300 && p < 300) {
        if (a[w] < b[p]) w++;
        else if (a[w] > b[p]) p++;
        else { port = a[w]; w++; p++; }
    }
}
void worst_two_cursors(void) { for (int i = 0; i < 300; i++) { a[i] = 2 * i; b[i] = 2 * i + 1; } two_cursors(); }

BOUNDED void exclusive_modes(void)
{
    int now = mode;
    if (now == 1) triangle();
    port = 0;
    if (now == 2) rare_work();
    if (now > 2) for (int i = 0; i < 5000; i++) port = i;
}
void worst_exclusive_modes(void) { for (mode = 1; mode < 4; mode++) exclusive_modes(); }

BOUNDED void chunks(void)
{
    const unsigned char *next = text;
    for (unsigned left = size; left > 0;) {
        unsigned now = left > 16 ? 16 : left;
        port = now;
        for (unsigned i = 0; i < now; i++) port = *next++;
        left -= now;
    }
}
void worst_chunks(void) { size = 255; chunks(); }

BOUNDED void records(void)
{
    for (unsigned at = 0; at + 2 <= 128;) {
        unsigned bytes = text[at + 1];
        if (at + 2 + bytes > 128) break;
        port = text[at];
        for (unsigned i = 0; i < bytes; i++) port = text[at + 2 + i];
        at += 2 + bytes;
    }
}
void worst_records(void) { for (int n = 0; n < 128; n = 2 * n + 1) { for (int i = 0; i < 128; i++) text[i] = n; records(); } }

BOUNDED void words(void)
{
    for (int i = 0; i < 200;) {
        while (i < 200 && text[i] == ' ') i++;
        int start = i;
        while (i < 200 && text[i] != ' ') i++;
        if (i > start) port = i - start;
    }
}
void worst_words(void) { for (int n = 0; n < 4; n++) { for (int i = 0; i < 200; i++) text[i] = n >> (i & 1) & 1 ? ' ' : 'a'; words(); } }

BOUNDED void partition(void)
{
    int i = 0, j = 63, pivot = b[0];
    while (i <= j) {
        while (i <= j && a[i] < pivot) i++;
        while (i <= j && a[j] >= pivot) j--;
        if (i < j) { int t = a[i]; a[i++] = a[j]; a[j--] = t; }
    }
}
void worst_partition(void) { for (int n = 0; n < 3; n++) { for (int i = 0; i < 64; i++) a[i] = n == 0 ? 31 - i : n == 1 ? -1 : 1; partition(); } }

BOUNDED void unescape(void)
{
    int o = 0;
    for (int i = 0; i < 200;) {
        int code = text[i++];
        for (int k = 1; k < code && i < 200; k++) out[o++] = text[i++];
        if (code != 255) out[o++] = 0;
    }
}
void worst_unescape(void) { for (int n = 1; n < 200; n *= 2) { for (int i = 0; i < 200; i++) text[i] = n; unescape(); } }

BOUNDED void sift_down(void)
{
    for (int at = 0, child; (child = 2 * at + 1) < 255; at = child) {
        if (child + 1 < 255 && a[child + 1] > a[child]) child++;
        if (a[at] >= a[child]) break;
        int t = a[at]; a[at] = a[child]; a[child] = t;
    }
}
void worst_sift_down(void) { for (int i = 0; i < 255; i++) a[i] = i; sift_down(); }

BOUNDED void gcd(void) { unsigned x = head, y = tail; while (y) { unsigned t = x % y; x = y; y = t; } port = x; }
void worst_gcd(void) { head = 144; tail = 233; gcd(); }

BOUNDED void tokens(void)
{
    for (unsigned i = 0, n = 0, end = size & 63; i < end;) {
        while (i < end && text[i] == ' ') i++;
        if (i == end) break;
        out[n++] = i;
        while (i < end && text[i] != ' ') i++;
    }
}
void worst_tokens(void) { size = 63; for (int i = 0; i < 64; i++) text[i] = i & 1 ? ' ' : 'a'; tokens(); }

unsigned char ticks;
unsigned phase;
__attribute__((noipa)) void flush(int i) { for (int k = 0; k < 30; k++) port = samples[i + k]; }

BOUNDED void decimate(void)
{
    for (int i = 0; i < 256; i++) {
        port = samples[i];
        if (++ticks >= 16) { ticks = 0; flush(i); }
    }
}
void worst_decimate(void) { ticks = 15; decimate(); }

BOUNDED void masked_phase(void)
{
    for (int i = 0; i < 201; i++)
        if ((phase++ & 7) == 0) flush(i);
}
void worst_masked_phase(void) { masked_phase(); }

BOUNDED void wrapped_phase(void)
{
    for (int i = 0; i < 201; i++) {
        phase = (phase + 1) % 10;
        if (phase == 0) flush(i);
    }
}
void worst_wrapped_phase(void) { phase = 9; wrapped_phase(); }

__attribute__((noipa)) void sample(int i) { if (ticks-- == 0) { ticks = 11; flush(i); } }
BOUNDED void phase_in_callee(void) { for (int i = 0; i < 200; i++) sample(i); }
void worst_phase_in_callee(void) { ticks = 0; phase_in_callee(); }

BOUNDED void merge_pointers(const int *p, const int *q, int *to)
{
    const int *p_end = p + 64, *q_end = q + 64;
    while (p != p_end && q != q_end) *to++ = *q < *p ? *q++ : *p++;
    while (p != p_end) *to++ = *p++;
    while (q != q_end) *to++ = *q++;
}
void worst_merge_pointers(void) { for (int i = 0; i < 64; i++) { a[i] = 2 * i; b[i] = 2 * i + 1; } merge_pointers(a, b, out); }

BOUNDED void drain(void)
{
    for (unsigned char at = tail; at != head;) flush(ring[at++]);
}
void worst_drain(void) { tail = 9; head = 8; drain(); }

BOUNDED void drain_sixty(void)
{
    unsigned at = tail, end = head;
    if (at >= 60 || end >= 60) return;
    for (; at != end; at = at == 59 ? 0 : at + 1) flush(ring[at]);
}
void worst_drain_sixty(void) { tail = 9; head = 8; drain_sixty(); }

BOUNDED void drain_modulo(void)
{
    for (unsigned at = phase % 48, end = (unsigned)mode % 48; at != end; at = (at + 1) % 48) port = ring[at];
}
void worst_drain_modulo(void) { phase = 9; mode = 8; drain_modulo(); }

BOUNDED void every_hundredth(void)
{
    for (int i = 0; i < 120; i++)
        if (++ticks % 100 == 0) flush(i);
}
void worst_every_hundredth(void) { ticks = 199; every_hundredth(); ticks = 255; every_hundredth(); }

__attribute__((noipa)) int is_due(int *count, int period) { if (++*count < period) return 0; *count = 0; return 1; }
BOUNDED void two_rates(void)
{
    for (int i = 0; i < 64; i++) {
        if (is_due(&a[0], 8)) flush(i);
        if (is_due(&a[1], 3)) flush(i);
    }
}
void worst_two_rates(void) { a[0] = a[1] = 7; two_rates(); }

/* Counters that run free. The dearest runs cross their wrap, where two multiples are close. */
unsigned short short_ticks;
int signed_ticks;

BOUNDED void free_counter(void)
{
    for (int i = 0; i < 500; i++) {
        port = i;
        if (++phase % 10 == 0) flush(i & 63);
    }
}
void worst_free_counter(void) { phase = -7; free_counter(); }

BOUNDED void free_short_counter(void)
{
    for (int i = 0; i < 300; i++)
        if (short_ticks++ % 25 == 0) flush(i & 63);
}
void worst_free_short_counter(void) { short_ticks = 65525; free_short_counter(); }

__attribute__((noipa)) void count_tick(void) { if (++signed_ticks % 12 == 0) flush(0); }
BOUNDED void free_counter_in_callee(void) { for (int i = 0; i < 241; i++) count_tick(); }
void worst_free_counter_in_callee(void) { signed_ticks = -1; free_counter_in_callee(); }

BOUNDED void start_and_index(void)
{
    for (unsigned i = 0, start = phase; i < 300; i++)
        if ((start + i) % 7 == 3) port = samples[0] + samples[1] + samples[2] + samples[3], flush(0);
}
void worst_start_and_index(void) { phase = -1; start_and_index(); }

BOUNDED void signed_digits(void) { int x = mode; do { port = '0' + x % 10; x /= 10; } while (x); }
void worst_signed_digits(void) { mode = -2000000000; signed_digits(); }

BOUNDED void remainder_as_count(void) { for (unsigned j = 0, n = phase % 6; j < n; j++) port = j; }
void worst_remainder_as_count(void) { phase = 5; remainder_as_count(); }
