// The product wraps: 0xAAAAAAAB reads t[1].
#include <stdint.h>
static const int t[6] = {0, 200, 1, 2, 3, 4};
volatile int s;
void f(uint32_t x) { uint32_t i = x * 3u; if (i < 6) for (int k = 0; k < t[i]; k++) s = k; }
