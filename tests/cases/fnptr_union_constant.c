// After set(), the pointer leads to `rom`, which is linked at 0x1fff0000.
#include <stdint.h>
volatile int sink;
__attribute__((section(".rom"), used)) void rom(void) { for (int i = 0; i < 200; i++) sink = i; }
void light(void) { }
static union { void (*fn)(void); uint32_t word; } cb = { light };
void set(void) { cb.word = 0x1fff0001; }
void f(void) { cb.fn(); }
