// 2^64 passes, which is over the limit for a bound.
#include <stdint.h>
volatile int s;
void f(void) { uint64_t i = 0; do s = 1; while (++i); }
