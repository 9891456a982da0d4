// The usual delay loop, which starts at the function's first instruction.
#include <stdint.h>
void f(uint32_t n) { __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(n) : : "cc"); }
