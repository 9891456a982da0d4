// Start-up code leaves .noinit alone, so `magic` holds what the last boot left.
#include <stdint.h>
volatile int sink;
__attribute__((noinline)) void heavy(void) { for (int i = 0; i < 200; i++) sink = i; }
__attribute__((section(".noinit"))) uint32_t magic;
void f(void) { if (magic == 0xB007) heavy(); }
