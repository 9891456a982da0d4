void hit(void);
_Noreturn void fail(void);
volatile int v;
void (*hook)(void);

static void once(void) { hit(); }
void thrice(void) { hit(); hit(); hit(); }
static const struct { int period; void (*run)(void); int phase; } tasks[] = {{2, once, 0}, {2, thrice, 1}, {4, once, 1}};
static void (*state)(void) = once;
__attribute__((noinline)) void descend(unsigned n) { if (n) { descend(n - 1); hit(); } }
__attribute__((noinline)) void wander(void) { hit(); if (v) { wander(); wander(); } }
__attribute__((noinline)) static void check(int x) { hit(); if (x) fail(); }

// => 4
void task_table(unsigned tick) { for (int i = 0; i < 3; i++) if (tick % tasks[i].period == tasks[i].phase) tasks[i].run(); }
// => 3
void indexed(unsigned n) { if (n < 3) tasks[n].run(); }
// => 3
void state_machine(void) { state(); state = v ? thrice : once; }
// => refused --call-targets
// => 3 | --call-targets calls.c:22=thrice
void unknown_target(void) { hook(); }
// => 7
// => 2 | --range n=0..2
void recursion(unsigned n) { descend(n & 7); }
// => refused flowrestriction
void endless(unsigned n) { descend(n); }
// => refused there is no marker or function `descent`
void misspelt(unsigned n) { _Pragma("marker top") descend(n); _Pragma("flowrestriction 1*descent <= 9*top") }
// => 31 flow restriction holds
void restricted(void) { _Pragma("marker start") wander(); _Pragma("flowrestriction 1*wander <= 31*start") }
// => 3
void halts(int x) { if (x) { hit(); hit(); } check(x); hit(); }

#define LEVEL(name, inner) __attribute__((noinline)) void name(void) { inner(); inner(); inner(); inner(); }
LEVEL(l1, once) LEVEL(l2, l1) LEVEL(l3, l2) LEVEL(l4, l3) LEVEL(l5, l4) LEVEL(l6, l5)
LEVEL(l7, l6) LEVEL(l8, l7) LEVEL(l9, l8) LEVEL(l10, l9) LEVEL(l11, l10) LEVEL(l12, l11)
// => 16777216 summarised
void tree(void) { l12(); }

/* A recursion that was given up on elsewhere, or in an abandoned attempt, hides no loop. */
__attribute__((noinline)) void visit(int deeper) { for (int i = 0; i < 40; i++) { hit(); v = 0; } if (deeper) visit(v); v = 1; }
void boot(void) { visit(v); }
// => 40 | --globals initial --init boot
void leaf(void) { visit(0); }
__attribute__((noinline)) void fan(int on) { for (int i = 0; on && i < 5000; i++) { hit(); if (v) fan(v); } v = 1; }
// => refused the recursion of `fan`
void wide(int on) { fan(on); }
