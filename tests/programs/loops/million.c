void hit(void) __attribute__((noinline));
volatile int v;
void hit(void) { v = 0; }

// => 1000000 summarised
void million(void)
{
    for (int i = 0; i < 1000000; i++) {
        int x = v;
        if (x > 5) hit();
        v = 1;
        if (x < 3) hit();
    }
}
