// libgcc 12.2's subtraction is one unit in the last place low here, so heavy() runs.
#include <stdint.h>
volatile int sink;
__attribute__((noinline)) void heavy(void) { for (int i = 0; i < 200; i++) sink = i; }
double a = 1.0, b = 0x1.d3798315714fap-33, limit = 0x1.fffffffe2c868p-1;
void f(void) { if (a - b < limit) heavy(); }
