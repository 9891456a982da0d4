// This `bx lr` is no return: it jumps to 300 more instructions.
#include <stdint.h>
void f(void) { __asm__ volatile("push {lr}\n adr lr, 1f\n orr lr, #1\n bx lr\n .p2align 2\n1: .rept 300\n adds r0, #1\n .endr\n pop {lr}" ::: "r0","cc"); }
