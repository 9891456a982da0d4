// The linker may give a symbol a small address, such as 8.
#include <stdint.h>
volatile int sink;
__attribute__((noinline)) void heavy(void) { for (int i = 0; i < 200; i++) sink = i; }
extern char __n_channels[];
void f(void) { if ((uintptr_t)__n_channels <= 16) heavy(); }
