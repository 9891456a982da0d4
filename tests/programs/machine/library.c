/* Calls that the compiler adds. */
volatile unsigned long long total = 0x123456789abcdef;
volatile double gain = 1.5;
struct frame { int words[50]; } now, before;

unsigned step(unsigned char a, unsigned char b)
{
    if (a & 1)
        total = total % ((b & 15) + 3u) + 0xfedcba987654321;
    if (a & 2)
        gain = gain + (b & 15);
    if (a & 4)
        before = now;
    if (a & 8)
        now = (struct frame){0};
    return 0;
}
