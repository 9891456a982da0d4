#include <string.h>
void hit(void);
void fill(int *);
volatile int v;
int g, h, cells[8];
struct pair { char tag; int value; } one, two;
union { unsigned word; unsigned char bytes[4]; } both;

// => 1
void global_is_stable(void) { if (g == 1) hit(); v = 0; if (g == 2) hit(); }
// => 2
void volatile_is_fresh(void) { if (v == 1) hit(); if (v == 2) hit(); }
// => 2
void register_is_fresh(void) { if (*(int *)0x40000000 == 1) hit(); if (*(int *)0x40000004 == 2) hit(); }
// => 0
void register_is_no_object(int n) { g = 1; ((volatile int *)0x40000000)[n] = 2; if (g != 1) hit(); }
// => 1
void may_alias(int *p) { g = 1; *p = 2; if (g == 2) hit(); if (g == 3) hit(); }
// => 1 confirmed by replay
void arguments_alias(int *p, int *q) { *p = 1; *q = 2; if (*p == 2) hit(); }
// => 0
void restricted(int *restrict p, int *restrict q) { *p = 1; *q = 2; if (*p == 2) hit(); }
// => 1
void indices(unsigned i, unsigned j) { cells[i & 7] = 5; cells[j & 7] = 6; if (cells[i & 7] == 6) hit(); if ((i ^ j) & 7) hit(); }
// => 1
void unwritten_cells_agree(unsigned i) { if (cells[i & 7] == 1 && (i & 7) == 3) hit(); v = 0; if (cells[3] == 2) hit(); }
// => 1
void copies(void) { memcpy(&two, &one, sizeof one); if (one.value > 5) hit(); v = 0; if (two.value < 5) hit(); }
// => 1
void fills(unsigned n) { cells[5] = 1; memset(cells, 0, n & 31); if (cells[5] == 0) hit(); if (n < 21) hit(); }
// => 1
void bytes_of_a_word(unsigned x) { both.word = x; if (both.bytes[x & 3] == 7) hit(); if (x == 0x1234) hit(); }
// => 2
// => 0 | --pure fill
void unknown_code_writes_any_global(void) { g = h = 0; fill(&g); if (g) hit(); if (h) hit(); }
// => 1
void signed_overflow_wraps(int x) { v = x; if ((int)((unsigned)x + 1) < x) hit(); }
// => 1
void addresses_are_unknown(void) { if (((unsigned long)&g & 0xff0) == 0x120) hit(); if ((unsigned long)&g & 1) hit(); }
// => 1
void assembly_may_store(void) { g = 0; __asm__ volatile("str %1, %0" : "=m"(g) : "r"(1)); if (g) hit(); }
// => 1 | --range 'p->value=0..3' --range cells=0..9
void ranges(struct pair *p) { if (p->value > 3) hit(); if (p->value == 3) hit(); if (cells[6] > 9) hit(); }
