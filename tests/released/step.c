volatile int port;
void log_value(int);

int scale(int x, int by) { return x / by; }

void step(int n, int (*filter)(int, int), long long total)
{
    if (n > 4)
        port = total / n;
    for (int i = 0; i < port; i++)
        log_value(filter(i, n));
    if (n < 2)
        __asm__ volatile("dsb");
}

int clip(int x)
{
    if (x > 100)
        x = x / 3;
    if (x < 10)
        x = x * 7;
    return x;
}
