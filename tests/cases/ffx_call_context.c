// The flow facts bound the loop in the first call of work, and say nothing of the second.
#include <stdint.h>
volatile int s;
__attribute__((noinline)) void work(int n) {
  for (int i = 0; i < n; i++) s = i;
}
void f(int a, int b) {
  work(a);
  work(b);
}
