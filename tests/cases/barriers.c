// Barriers have a documented cost, which is listed as an assumption.
void mask(void) { __asm volatile("msr basepri, %0\n isb\n dsb" ::"r"(0x50) : "memory"); }
