// memcmp is bounded from the C library's code.
#include <string.h>
int changed(const void *a, const void *b) { return memcmp(a, b, 28) < 0; }
