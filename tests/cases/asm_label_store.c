// A store that follows a label with no space between still writes `x`.
#include <stdint.h>
volatile int sink;
__attribute__((noinline)) void heavy(void) { for (int i = 0; i < 200; i++) sink = i; }
void f(void) { int x = 0; __asm__ volatile("update:str %1, [%0]" : : "r"(&x), "r"(1) : "memory"); if (x) heavy(); }
