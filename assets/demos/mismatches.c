/* Ordinary C for which the code generator departs from the IR. Built at -O2. */
volatile int valve;
volatile long long odometer;
struct log { int samples[40]; };

__attribute__((noinline)) static void record(struct log entry)
{
    valve = entry.samples[valve & 31];
}

int step(int command, int load, const struct log *history, const int *limit)
{
    /* One IR edge for several cases, but a tree of compares in the machine code. */
    switch (command) {
    case 3: case 70: case 900: case 12000: case 250000:
        valve = 1;
        break;
    case 41:
        /* The core cannot divide 64 bits, so the compiler calls a routine. */
        odometer = odometer / (load | 1);
        break;
    case 500:
        /* Passing a large struct copies it in a loop that the IR does not have. */
        record(*history);
        break;
    }
    /* Instructions are scheduled across the borders of blocks. */
    int gain = load > *limit ? load / command : *limit;
    return gain < 0 ? gain * load + valve : gain;
}
