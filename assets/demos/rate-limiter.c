/* A rate limiter, after Henry, Asavoae, Monniaux and Maiza (LCTES 2014). */
int step(short previous, short wanted)
{
    int x = wanted;
    if (x > previous + 10)
        x = previous + 10;
    if (x < previous - 10)
        x = previous - 10;
    return x;
}
