/* Table branches, IT blocks, literal pools, tail calls, long multiplies, saturation, the FPU, an
 * exclusive store, inline assembly, a call through a table, and a struct passed by value. */
volatile int sink;
volatile long long wide;
int counter;
struct big { int words[24]; };
static const struct big samples = {{1, 2, 3}};

__attribute__((noinline)) static int pick(struct big from, int n) { return from.words[n]; }
__attribute__((noinline)) int twice(int x) { sink = x; return 2 * x; }
__attribute__((noinline)) int relay(int x) { return twice(x + 0x12345678); }
static int (*const handlers[2])(int) = {twice, relay};

unsigned step(unsigned char a, unsigned char b)
{
    a &= 15, b &= 15;
    int x = a * 1000 - 7000;
    switch (a) {
    case 0: sink = x / (b + 1); break;
    case 1: wide = (long long)x * sink + wide; break;
    case 2: sink = x > 127 ? 127 : x < -128 ? -128 : x; /* fall through */
    case 3: sink = (short)x * (short)b + __builtin_clz(b | 1); break;
    case 4: sink = pick(samples, b); break;
    case 5: __atomic_fetch_add(&counter, b, __ATOMIC_RELAXED); break;
    case 6: __asm__ volatile("movs %0, #9\n1: subs %0, #1\n bne 1b" : "=&l"(x) : : "cc"); break;
    case 7: sink = handlers[b & 1](x); break;
#ifdef __ARM_FP
    case 8: sink = (int)(__builtin_sqrtf(b * 1.25f) / 3.14159f + (float)x); break;
#endif
    }
    return b > 3 ? relay(x) : __builtin_bswap32(x);
}
