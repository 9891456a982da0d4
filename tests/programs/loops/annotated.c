void hit(void);
volatile int v;
int nondet_int(void);
void __VERIFIER_assume(int);
#define WAIT(n) _Pragma("loopbound min 0 max 4") while (v > n) hit();

// => 12 assumed
// => 3 | --loop-bound annotated.c:9=3
void pragma(void) { _Pragma( "loopbound min 0 max 12" ) while (v) hit(); }
// => 8
void in_a_macro(void) { WAIT(1) WAIT(2) }
// => 0
void never(void) { _Pragma("loopbounds min 0 max 0") while (v) hit(); }
// => 100
void merged_by_the_optimiser(void)
{
#pragma loopbound min 1 max 10
    do
#pragma loopbound min 1 max 10
        do hit(); while (v);
    while (v);
}
// => 1000000 assumed
void large(void) { _Pragma("loopbound min 0 max 1000000") while (v) hit(); }
// => 10 provably exceeds
void too_low(void) { _Pragma("loopbound min 0 max 5") for (int i = 0; i < 10; i++) hit(); }
// => 90000 provably exceeds
void far_too_low(void) { _Pragma("loopbound min 0 max 50000") for (int i = 0; i < 90000; i++) hit(); }
// => 6 proved
void generous(void) { _Pragma("loopbound min 0 max 50") for (int i = 0; i < 6; i++) hit(); }
// => 1 no loop follows
// => 1 starts on this line | --loop-bound annotated.c:1=3
// => 1 names no argument | --range nothing=0..1
void misplaced(void) { _Pragma("loopbound min 0 max 5") hit(); }
// => 20
void assumed(int n) { __builtin_assume(n <= 20); for (int i = 0; i < n; i++) hit(); }
// => 6
// => 2 | --range nondet_int=0..2
void verifier(void) { int n = nondet_int(); __VERIFIER_assume(n < 7); while (n-- > 0) hit(); }
// => refused no execution | --range n=0..3
void contradictory(int n) { __builtin_assume(n > 5); hit(); }
// => 9
void restricted(void)
{
    _Pragma("marker outside")
    while (v) { _Pragma("marker inside") hit(); }
    _Pragma("flowrestriction 1*inside <= 9*outside")
}

/* Three complete passes, and a fourth that leaves. */
// => 4
void endless_while(void) { _Pragma("loopbound min 3 max 3") while (1) { hit(); if (v) break; } }
// => 4
void endless_for(void) { _Pragma("loopbound min 3 max 3") for (v = 0;; v = 1) { hit(); if (v) return; } }
// => 4
void endless_do(void) { _Pragma("loopbound min 3 max 3") do { hit(); if (v) break; } while (1u); }
