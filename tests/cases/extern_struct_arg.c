// fill_slice has no body, and may write `x` through the pointer inside its argument.
#include <stdint.h>
volatile int sink;
__attribute__((noinline)) void heavy(void) { for (int i = 0; i < 200; i++) sink = i; }
struct slice { int *p; int n; };
void fill_slice(struct slice);
void f(void) { int x = 0; fill_slice((struct slice){&x, 1}); if (x) heavy(); }
