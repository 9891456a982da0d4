// The target must be named, and may be a function that has only a given cost.
typedef struct { void (*done)(int); } port;
int receive(port *p, int byte) { p->done(byte); return 1; }
