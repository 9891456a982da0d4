/* Machine code that the IR does not show: loops, jumps and calls in assembly, and tail calls. */
#define ASM __asm__ volatile
#define FAST __attribute__((noinline, section(".text.fast")))
volatile int sink;
int word;

FAST static void odd(int n);
FAST static void even(int n) { sink = n; if (n > 0) odd(n - 1); }
FAST static void odd(int n) { sink = -n; if (n > 0) even(n - 1); }
__attribute__((noinline)) void leaf(void) { sink = 1; sink = 2; }

unsigned step(unsigned char a, unsigned char b)
{
    unsigned n = 40, status;
    switch (a & 7) {
    case 0: ASM("again%=: subs %0, #2\n nop\n bne again%=" : "+r"(n) : : "cc"); break;
    case 1:
        ASM("movs r0, #3\n1: movs r1, #5\n2: subs r1, #1\n bne 2b\n subs r0, #1\n bne 1b"
            : : : "r0", "r1", "cc");
        break;
    case 2: ASM("cmp %0, #0\n beq 1f\n .rept 9\n adds r0, #1\n .endr\n1:" : : "r"(b) : "r0", "cc"); break;
    case 3:
        ASM("adr.w r0, 1f\n adds r0, #1\n push {r0}\n pop {pc}\n1: .rept 9\n adds r0, #1\n .endr"
            : : : "r0", "cc");
        break;
    case 4: ASM("bl 1f\n b 2f\n1: adds r0, #1\n bx lr\n2: .inst.n 0xbf00 /* nop */" : : : "r0", "lr", "cc"); break;
    case 5: ASM("bl leaf" : : : "r0", "r1", "r2", "r3", "ip", "lr", "cc", "memory"); break;
    case 6:
        ASM("1: ldrex %0, [%2]\n strex %1, %0, [%2]\n cmp %1, #0\n bne 1b"
            : "=&r"(n), "=&r"(status) : "r"(&word) : "cc", "memory");
        break;
    case 7: even(b & 3); break;
    }
    return b;
}
