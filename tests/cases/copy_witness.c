// The dearest copy is a long one,
// and a confirmed witness must have such a length.
#include <string.h>
char from[1024], to[1024];

void step(unsigned length) { memcpy(to, from, length & 1023); }
