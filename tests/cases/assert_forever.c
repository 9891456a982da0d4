// The usual assertion. Its endless loop ends the path, and needs no option.
#define ASSERT(x) if (!(x)) for (;;)
int level;
int pop(void) { ASSERT(level > 0); return --level; }
